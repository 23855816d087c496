"""Compiled loops. Each has one signature, so a service can compile them all before its first frame."""

import functools
import inspect
import itertools
import operator
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast, get_args

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import cgutils, event
from numba.core.typing import templates
from numba.np import numpy_support

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, so bad samples cannot become bad indices.
FAST_MATH = ("reassoc", "contract", "arcp", "nsz")
_OPTIONS = {"fastmath": set(FAST_MATH), "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_AXES = operator.attrgetter("ndim")


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


class Kernel:
    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.function, self.signature = function, signature
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.compiled: Any = None
        self._files = {__file__, str(Path(__file__).with_name("vectors.py")), inspect.getfile(function)}

    def load(self) -> Any:
        """Take the machine code from the cache, or else compile it."""
        if self.compiled is None:
            for used in _used_by(self.function):
                if isinstance(used, Kernel):
                    used.load()
                self._files |= used._files if isinstance(used, Kernel) else {inspect.getfile(used)}
            # numba's cache watches a kernel's own file alone, so the name carries a digest of all that it rests on.
            digest = zlib.crc32(b"".join(map(_source, sorted(self._files))))
            self.function.__qualname__ = f"{self.function.__name__}_{digest:08x}"
            compiled = numba.njit(self.signature, cache=True, **_OPTIONS)(self.function)
            (code,) = compiled.overloads.values()
            llvm.add_symbol(self.symbol, code.library.get_pointer_to_function(code.fndesc.llvm_func_name))
            code.library._shared_module = None  # LLVM's copy for linking into callers, which go through the symbol
            self.compiled = compiled
        return self.compiled

    def load_if_cached(self) -> bool:
        try:
            with event.install_listener("numba:compile", _RefuseToCompile()):
                self.load()
        except _NotCachedError:
            return False
        return True


KERNELS: dict[Callable[..., Any], Kernel] = {}
"""Those imported so far."""


def kernel(*, writes: tuple[str, ...] = ()) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Compile a function for the types that annotate it (see `arrays`), and cache the result on disk.

    Arguments are positional. The arrays that it only reads come first, and are converted to the annotated type. Then
    come scalars, named tuples of scalars and `frozen` arrays, and the arrays in `writes`, which it changes in place.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature, read_types = list[Any](), list[Any]()
        for name, parameter in inspect.signature(function).parameters.items():
            signature.append(_numba_type(parameter.annotation, name in writes))
            if isinstance(signature[-1], numba.types.Array) and name not in writes:
                read_types.append(numpy_support.as_dtype(signature[-1].dtype))
                assert len(read_types) == len(signature), f"{name} is only read, so it belongs further forward"
        own, convert, read_count = Kernel(function, tuple(signature)), np.ascontiguousarray, len(read_types)
        read_axes, unchecked = [kind.ndim for kind in signature[:read_count]], None

        def call(*arguments: Any) -> Any:
            # numba takes longer to check a named tuple than most kernels take to run. Those and the arrays that are
            # written are a caller's own, and are checked once; with NUMBA_BOUNDSCHECK=1, always.
            nonlocal unchecked
            read = [*map(convert, arguments, read_types)]
            if unchecked and [*map(_AXES, read)] == read_axes:
                return unchecked(*read, *arguments[read_count:])
            result = own.load()(*read, *arguments[read_count:])
            unchecked = None if numba.config.BOUNDSCHECK else own.compiled.overloads[own.signature].entry_point
            return result

        call.__code__ = call.__code__.replace(co_name=function.__name__)  # so that profiles tell kernels apart
        KERNELS[call] = own
        _let_kernels_call(call, own)
        return cast(Callable[_P, _R], functools.wraps(function)(call))

    return decorate


def _numba_type(annotation: Any, is_written: bool = False) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        return numba.types.BaseTuple.from_types([*map(_numba_type, annotation.__annotations__.values())], annotation)
    array_type, axes = get_args(annotation)
    dtype = np.dtype(get_args(get_args(array_type)[-1])[0])
    return numba.types.Array(numba.from_dtype(dtype), axes, "C", readonly=not is_written)


def _let_kernels_call(call: Callable[..., Any], callee: Kernel) -> None:
    """The call goes through a symbol. Left to itself numba would copy the callee in, and compile it all over again."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = call

        def generic(self, *_: Any) -> Any:
            return callee.load().nopython_signatures[0]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, shape = context.call_conv, (signature.return_type, signature.args)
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


@functools.cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()


def _used_by(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield the kernels, helpers, intrinsics and named tuples that a function names."""
    named: list[Any] = [*map(function.__globals__.get, function.__code__.co_names), *function.__annotations__.values()]
    for used in named:
        if numba.extending.is_jitted(used):
            yield from itertools.chain([used.py_func], _used_by(used.py_func))
        elif inspect.isfunction(used) and used in KERNELS:
            yield KERNELS[used]
        elif inspect.isfunction(wrapped := getattr(used, "__wrapped__", None)):
            yield wrapped
        elif inspect.isclass(used) and hasattr(used, "_fields"):
            yield used
