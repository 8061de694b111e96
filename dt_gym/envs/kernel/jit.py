"""How the kernel is compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's reference counts (`_nrt`), which cost more than the arithmetic, the kernel cannot
# allocate: the simulator hands it every array. "numpy" lets a division by zero give infinity.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def part(function: Function) -> Function:
    """Compile a function that only other parts of the kernel call."""
    inlined: Any = dict(_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
    # NaN is refused at the entry point, so here `min` and `max` need no branch for it.
    return cast(Function, numba.njit(fastmath={"nnan"}, **inlined)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk wherever there is a place for that."""
    # Numba notices a change only in the function's own file, so the name carries all the others.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def _prefetch(typing_context: Any, array: Any) -> Any:
    """Ask the processor to start fetching the beginning of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        values = [builder.bitcast(data, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [values[0].type], kind), values
        )

    return numba.void(array), generate


prefetch: Any = intrinsic(_prefetch)
