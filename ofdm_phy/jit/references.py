"""Follow what code refers to, without running it: globals, closures, classes, tables and constants.

Machine code freezes all of that, so it is the key of the kernel cache. It also shows which kernels an object can call.
"""

import inspect
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numba
import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "pydantic", "scipy"}
# Where decorators keep the function: functools', numba's two, and the descriptors'.
_WRAPPED = ("__wrapped__", "py_func", "_defn", "__func__", "fget", "func")
_BOOKKEEPING = ("__", "_abc_")


def reachable(roots: Iterable[Any], is_leaf: Callable[[Any], bool]) -> Iterator[Any]:
    """Yield the roots and all that they refer to, in an order that depends on their contents alone."""
    pending = list(roots)[::-1]
    visited: dict[int, Any] = {}  # holds each, so that no id is used twice
    while pending:
        value = pending.pop()
        yield value
        if is_leaf(value) or id(value) in visited:
            continue
        if not isinstance(value, tuple | frozenset):  # equal ones may or may not be shared, and they make no cycle
            visited[id(value)] = value
        pending += _referred_by(value)[::-1]


def describe(value: Any) -> bytes:
    """Return what a value is by itself, apart from what it refers to. Comments and line numbers do not count."""
    if isinstance(value, types.CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags
        return repr((value.co_code, value.co_exceptiontable, names, arguments)).encode()
    if isinstance(value, np.ndarray):
        return repr((value.dtype.str, value.shape, value.strides)).encode() + value.tobytes()
    if isinstance(value, tuple | list | dict | set | frozenset):
        return f"{type(value).__name__} of {len(value)}".encode()
    if inspect.ismodule(value):
        return value.__name__.encode()
    if inspect.isclass(value) or inspect.isroutine(value) or _unwrapped(value):
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}".encode()
    return b"instance" if _is_our_instance(value) else repr(value).encode()


def records_in(annotated: Any) -> list[type]:
    """Return the named tuples among some annotations. Machine code knows their fields by position."""
    return [kind for kind in inspect.get_annotations(annotated).values() if hasattr(kind, "_fields")]


def _is_ours(value: Any) -> bool:
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return isinstance(module, str) and module.partition(".")[0] not in _LIBRARIES


def _is_our_instance(value: Any) -> bool:
    """A numba type holds a serial number that differs from process to process."""
    return _is_ours(type(value)) and hasattr(value, "__dict__") and not isinstance(value, numba.types.Type)


def _unwrapped(value: Any) -> list[Any]:
    if inspect.isclass(value) or inspect.ismodule(value):
        return []
    return [inner for name in _WRAPPED if inspect.isfunction(inner := getattr(value, name, None))][:1]


def _referred_by(value: Any) -> list[Any]:
    if isinstance(value, str | bytes | int | float | np.ndarray | np.generic):
        return []
    if isinstance(value, types.CodeType):
        return list(value.co_consts)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, tuple | list):
        return [*value, type(value)]
    if inner := _unwrapped(value):
        return inner
    if inspect.isfunction(value):
        return _named_by(value) if _is_ours(value) else []
    if inspect.isclass(value):
        members = [each for name, each in vars(value).items() if callable(each) or not name.startswith(_BOOKKEEPING)]
        return [*value.__bases__, *members, *records_in(value)] if _is_ours(value) else []
    return [type(value), vars(value)] if _is_our_instance(value) else []


def _named_by(function: types.FunctionType) -> list[Any]:
    names = list(dict.fromkeys(_names_in(function.__code__)))
    named = [function.__globals__[name] for name in names if name in function.__globals__]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    for module in named:  # `wifi.CARRIERS` is two names. The list grows, which covers `package.module.NAME` too.
        if inspect.ismodule(module) and _is_ours(module):
            attributes = (vars(module)[name] for name in names if name in vars(module))
            named += [each for each in attributes if not any(each is known for known in named)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *named]


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
