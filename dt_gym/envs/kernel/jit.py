"""How the kernel is compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def _compiled(function: Function, **options: Any) -> Function:
    # "numpy" lets a division by zero give infinity, with no branch in the way of a vector loop.
    jitable: Any = register_jitable
    return cast(Function, jitable(error_model="numpy", **options)(function))


def stage(function: Function) -> Function:
    """Compile a function that works on a whole group, and that only the kernel calls."""
    return _compiled(function, forceinline=False, fastmath=False)


def formula(function: Function) -> Function:
    """Compile a function of one episode into the loops that call it, so that they vectorise."""
    return _compiled(function, forceinline=True, fastmath=False)


def fused(function: Function) -> Function:
    """Compile a formula in which a product and a sum may be one instruction, rounded once."""
    return _compiled(function, forceinline=True, fastmath={"contract"})


def spliced(function: Function) -> Function:
    """Put a function's source into its callers: it only calls stages, or it returns a `Group`.

    Each level of calls compiles all below it once more, and Numba cannot return records in a tuple.
    """
    return cast(Function, numba.njit(inline="always")(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it if there is a place."""
    # Numba notices a change only in the function's own file, so the name carries all the others.
    function.__qualname__ += f"_{_SOURCES:08x}"
    options: dict[str, Any] = {"error_model": "numpy", "nogil": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def for_types_of(function: Function, *arguments: Any) -> Function:
    """Return an entry's code for arguments of just these types, which it then takes on trust.

    Finding the types anew in every call would take a tenth of a single environment's step.
    """
    build = getattr(function, "compile", None)
    return cast(Function, build(tuple(map(numba.typeof, arguments)))) if build else function
