"""Calls from compiled code to users' functions, by address, so that one cached loop serves all."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import errors, types
from numba.extending import intrinsic, is_jitted

from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined

Value = TypeVar("Value")
_WORD = ir.IntType(64)
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
#: An exception cannot pass through compiled code, so it waits here until that has returned.
_waiting = threading.local()


class _CallbackError(Exception):
    pass


class Callback:
    """Lets `call_python` reach function(x, out), which writes into out and may keep neither."""

    def __init__(self, function: Callable[[Vector, Vector], None]) -> None:
        self._function, self._entry = function, _ENTRY(self._enter)
        self.address = ctypes.cast(self._entry, ctypes.c_void_p).value or 0
        #: The time that the function has taken so far.
        self.seconds = 0.0

    def _enter(self, x: int, out: int, length: int) -> int:
        try:
            start = time.perf_counter()
            kind: Any = ctypes.c_double * length
            self._function(*(np.frombuffer(kind.from_address(at)) for at in (x, out)))
            self.seconds += time.perf_counter() - start
        except BaseException as error:
            _waiting.error = error
            return 0
        return 1


def relayed(compiled: Callable[..., Value], *arguments: Any) -> Value:
    """Call compiled code, and raise whatever a Callback raised inside it."""
    try:
        return compiled(*arguments)
    except _CallbackError:
        # Only Ctrl-C can strike before a Callback is ready to catch it.
        error = vars(_waiting).pop("error", KeyboardInterrupt())
    raise error


@intrinsic
def _enter(_typing: Any, address: Any, x: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args[1:], values[1:], strict=True)
        first, second = (context.make_array(kind)(context, builder, one) for kind, one in pairs)
        arguments = [first.data, second.data, first.nitems]
        kind = ir.FunctionType(_WORD, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.int64(address, x, out), emit


@inlined
def call_python(address: int, x: Vector, out: Vector) -> None:
    """Call the Callback at this address. The two vectors must be equally long."""
    if _enter(address, x, out) != 1:
        raise _CallbackError


def compiled_address(function: Any, ndim: int, numbers: int) -> int:
    """Return where Numba's code for function(array, *numbers) lies, or 0 if it has none.

    The function must return an array of float64 with as many axes as it takes.
    """
    if not is_jitted(function):
        return 0
    kinds = (types.Array(types.float64, ndim, "C"), *[types.float64] * numbers)
    try:
        function.compile(kinds)
    except (errors.NumbaError, RuntimeError):  # it may be fixed to other types
        return 0
    found = function.overloads[kinds]
    result = found.signature.return_type
    is_array = isinstance(result, types.Array) and (result.dtype, result.ndim) == (
        kinds[0].dtype,
        ndim,
    )
    if found.objectmode or not is_array:
        return 0
    return found.library.get_pointer_to_function(found.fndesc.llvm_func_name)


@intrinsic
def call_compiled(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the code at a `compiled_address` with a tuple of arguments. The caller must allocate."""
    result = types.Array(types.float64, arguments[0].ndim, "A")

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, list(arguments)
        callee = builder.inttoptr(
            values[0], convention.get_function_type(result, kinds).as_pointer()
        )
        given = [builder.extract_value(values[1], index) for index in range(len(kinds))]
        status, found = convention.call_function(builder, callee, result, kinds, given)
        with builder.if_then(status.is_error):
            convention.return_status_propagate(builder, status)
        return found

    return result(address, arguments), emit
