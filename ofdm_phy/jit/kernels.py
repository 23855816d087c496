"""Compiled loops. Each has one signature, so it can be compiled before its first call."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast, get_args

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import cgutils
from numba.core.typing import templates
from numba.np import numpy_support

from ofdm_phy.jit import cache
from ofdm_phy.jit.boxing import quick_boxing
from ofdm_phy.jit.references import describe, reachable, records_in

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, so bad samples cannot become bad indices.
FAST_MATH = ("reassoc", "contract", "arcp", "nsz")
_OPTIONS = {"fastmath": set(FAST_MATH), "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
# These act through numba's registries, so no kernel names them. They are read now, since a file can change later.
_COMPILER = b"".join(
    Path(__file__).with_name(name).read_bytes() for name in ("boxing.py", "kernels.py", "operators.py")
)


class Kernel:
    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.function = function
        self.signature = signature
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.compiled: Any = None

    @functools.cached_property
    def callees(self) -> list["Kernel"]:
        return list(dict.fromkeys(_kernels_among(reachable([self.function], _is_kernel))))

    @functools.cached_property
    def digest(self) -> str:
        """Of everything that the machine code rests on."""
        digest = hashlib.sha256(_compiler_digest() + repr(self.signature).encode())
        for value in reachable([self.function, *records_in(self.function)], _is_kernel):
            part = KERNELS[value].digest.encode() if _is_kernel(value) else describe(value)
            digest.update(b"%d:" % len(part) + part)
        return digest.hexdigest()[:20]

    @property
    def is_cached(self) -> bool:
        return self.compiled is not None or cache.CacheFile(self.symbol, self.digest).exists()

    def load(self) -> Any:
        """Take the machine code from the cache, or else compile it."""
        if self.compiled is None:
            for callee in self.callees:
                callee.load()
            file = cache.CacheFile(self.symbol, self.digest)
            self.function.__qualname__ = f"{self.function.__name__}_{self.digest}"  # LLVM's symbols must not collide
            compiled = numba.njit(**_OPTIONS)(self.function)
            compiled._cache = file
            with file.locked(), quick_boxing():
                compiled.compile(self.signature)
            compiled.disable_compile()
            (code,) = compiled.overloads.values()
            llvm.add_symbol(self.symbol, code.library.get_pointer_to_function(code.fndesc.llvm_func_name))
            code.library._shared_module = None  # LLVM's copy for linking into callers, which go through the symbol
            self.compiled = compiled
        return self.compiled


KERNELS: dict[Callable[..., Any], Kernel] = {}
"""Those imported so far."""


def kernels_of(*roots: Any, without: Collection[Any] = ()) -> list[Kernel]:
    """Return every kernel that these functions, classes and objects can call, other than by way of `without`."""
    values = reachable(roots, lambda value: _is_kernel(value) or any(value is each for each in without))
    return list(dict.fromkeys(_with_callees(_kernels_among(values))))


def _with_callees(kernels: Iterable[Kernel]) -> Iterator[Kernel]:
    for each in kernels:
        yield from _with_callees(each.callees)
        yield each


def _is_kernel(value: Any) -> bool:
    return inspect.isfunction(value) and value in KERNELS


def _kernels_among(values: Iterable[Any]) -> Iterator[Kernel]:
    return (KERNELS[value] for value in values if _is_kernel(value))


@functools.cache
def _compiler_digest() -> bytes:
    return hashlib.sha256(_COMPILER + cache.toolchain()).digest()


def kernel(*, writes: tuple[str, ...] = ()) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Compile a function for the types that annotate it (see `arrays`), and cache the result on disk.

    Arguments are positional. The arrays that it only reads come first, and are converted to the annotated type. Then
    come scalars, named tuples of scalars and `frozen` arrays, and the arrays in `writes`, which it changes in place.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature: list[Any] = []
        read_types: list[Any] = []
        for name, parameter in inspect.signature(function).parameters.items():
            signature.append(_numba_type(parameter.annotation, name in writes))
            if isinstance(signature[-1], numba.types.Array) and name not in writes:
                read_types.append(numpy_support.as_dtype(signature[-1].dtype))
                assert len(read_types) == len(signature), f"{name} is only read, so it belongs further forward"
        own = Kernel(function, tuple(signature))
        call = _caller(own, read_types)
        KERNELS[call] = own
        _let_kernels_call(call, own)
        return cast(Callable[_P, _R], functools.wraps(function)(call))

    return decorate


def _caller(own: Kernel, read_types: list[Any]) -> Any:
    """Return the function that Python calls. It is written out for its arguments, since loops would treble its time.

    numba takes longer to check a named tuple than most kernels take to run. Those and the arrays that are written are
    a caller's own, and are checked once; with NUMBA_BOUNDSCHECK=1, always.
    """

    def checked(*arguments: Any) -> Any:
        result = own.load()(*arguments)
        if not numba.config.BOUNDSCHECK:
            scope["run"] = own.compiled.overloads[own.signature].entry_point
        return result

    scope: dict[str, Any] = {"convert": np.ascontiguousarray, "checked": checked, "run": checked}
    scope |= {f"type{n}": dtype for n, dtype in enumerate(read_types)}
    read = range(len(read_types))
    arguments = ", ".join(f"a{n}" for n in range(len(own.signature)))
    axes_agree = " and ".join(f"a{n}.ndim == {own.signature[n].ndim}" for n in read) or "True"
    lines = [
        f"def {own.function.__name__}({arguments}):",
        *(f"    a{n} = convert(a{n}, type{n})" for n in read),
        f"    return (run if {axes_agree} else checked)({arguments})",
    ]
    defined: dict[str, Any] = {}
    exec(compile("\n".join(lines), "<kernel>", "exec"), scope, defined)
    return defined[own.function.__name__]


def _numba_type(annotation: Any, is_written: bool = False) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        return numba.types.BaseTuple.from_types([*map(_numba_type, annotation.__annotations__.values())], annotation)
    _, dtype, axes = get_args(annotation)
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), axes, "C", readonly=not is_written)


def _let_kernels_call(call: Callable[..., Any], callee: Kernel) -> None:
    """The call goes through a symbol. Left to itself numba would copy the callee in, and compile it all over again."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = call

        def generic(self, *_: Any) -> Any:
            return callee.load().nopython_signatures[0]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        shape = signature.return_type, signature.args
        function = cgutils.get_or_insert_function(builder.module, convention.get_function_type(*shape), callee.symbol)
        status, result = convention.call_function(builder, function, *shape, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    templates.infer_global(call, numba.types.Function(Typing))
    numba.extending.lower_builtin(call, *callee.signature)(emit)


def inlined(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a helper that kernels call."""
    return cast(Callable[_P, _R], numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
