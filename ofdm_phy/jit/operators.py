"""numba's type for a vector of eight float32, and its four operations."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import ConcreteTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from ofdm_phy.jit.kernels import FAST_MATH

LANES = 8
FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


VECTOR = _VectorType("vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))


def _define(operation: Any, instruction: str) -> None:
    typing = {"key": operation, "cases": [signature(VECTOR, VECTOR, VECTOR)]}
    infer_global(operation)(type(f"Vector_{operation.__name__}", (ConcreteTemplate,), typing))
    lower_builtin(operation, VECTOR, VECTOR)(
        lambda _, builder, __, pair: getattr(builder, instruction)(*pair, flags=FAST_MATH)
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
