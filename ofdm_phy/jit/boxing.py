"""Quicker ways for arrays into a kernel and out of it. numba's own cost a tenth of the receivers of short words.

numba allocates an owner for each array that comes in, and calls back into Python to unpickle the class of each that
goes out. Here an array that is only read is borrowed, and the class is a constant. Any view of a borrowed array is
read-only and has no owner, so a result of that kind is copied.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils, pythonapi
from numba.core.compiler_lock import global_compiler_lock


@contextlib.contextmanager
def _replaced(api: Any, name: str, method: Any) -> Iterator[None]:
    setattr(api, name, method)
    try:
        yield
    finally:
        delattr(api, name)


def _unbox(kind: Any, value: Any, c: Any) -> Any:
    def borrow(array: Any, target: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(32), [c.pyapi.pyobj, c.pyapi.voidptr])
        adapt = cgutils.get_or_insert_function(c.builder.module, shape, "numba_adapt_ndarray")
        return c.builder.call(adapt, (array, target))

    if kind.mutable:
        return boxing.unbox_array(kind, value, c)
    with _replaced(c.pyapi, "nrt_adapt_ndarray_from_python", borrow):
        return boxing.unbox_array(kind, value, c)


def _box(kind: Any, value: Any, c: Any) -> Any:
    with _replaced(c.pyapi, "unserialize", lambda _: c.env_manager.read_const(c.env_manager.add_const(np.ndarray))):
        boxed = boxing.box_array(kind, value, c)
    if kind.mutable:
        return boxed
    result = cgutils.alloca_once_value(c.builder, boxed)
    has_no_owner = cgutils.is_null(c.builder, c.context.make_array(kind)(c.context, c.builder, value).meminfo)
    with c.builder.if_then(c.builder.and_(has_no_owner, cgutils.is_not_null(c.builder, boxed))):
        c.builder.store(c.pyapi.call_method(boxed, "copy"), result)
        c.pyapi.decref(boxed)
    return c.builder.load(result)


@contextlib.contextmanager
def quick_boxing() -> Iterator[None]:
    """Hold for what is compiled within the block, and for no one else's code."""
    registries = pythonapi._unboxers.functions, pythonapi._boxers.functions
    with global_compiler_lock:
        usual = [registry[types.Array] for registry in registries]
        registries[0][types.Array], registries[1][types.Array] = _unbox, _box
        try:
            yield
        finally:
            registries[0][types.Array], registries[1][types.Array] = usual
