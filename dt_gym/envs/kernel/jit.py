"""The decorators that compile the kernel: an `entry` calls `stage`s, and those call `formula`s."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import infer_global

from ...model.checker import TOLERANCE
from ...numba_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

OUTSIDE_CONSTANTS = {"TOLERANCE": TOLERANCE}
"""What is compiled in from outside this folder. A test keeps the list complete."""
_SOURCES = b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))
FINGERPRINT = zlib.crc32(_SOURCES + repr(OUTSIDE_CONSTANTS).encode())
"""Changes whenever the compiled code could."""

# "numpy" lets a division by zero give infinity, with no branch in the way of a vector loop.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def _compiled(function: Any, **options: Any) -> Any:
    """Leave a function as it is for Python, and give compiled callers a compiled one.

    Numba's `register_jitable` does so too, but compiles anew for each kind of caller.
    """
    if not _DISABLED:
        options |= _OPTIONS | {"no_cpython_wrapper": True}
        function.compiled = numba.njit(**options)(function)
        infer_global(function, numba.typeof(function.compiled))
    return function


def stage(function: Function) -> Function:
    """Compile a function that works on a whole group, and that only the kernel calls."""
    return cast(Function, _compiled(function, forceinline=False, fastmath=False))


def formula(function: Function) -> Function:
    """Compile a function of one episode into the loops that call it, so that they vectorise."""
    return cast(Function, _compiled(function, forceinline=True, fastmath=False))


def fused(function: Function) -> Function:
    """Compile a formula in which a product and a sum may be one instruction, rounded once."""
    return cast(Function, _compiled(function, forceinline=True, fastmath={"contract"}))


def inlined(function: Function) -> Function:
    """Put a function's source into its callers: it only calls stages, or it returns a `Group`.

    Each level of calls compiles all below it once more, and Numba cannot return records in a tuple.
    """
    return cast(Function, numba.njit(inline="always")(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, on first use."""
    # Numba notices a change only in the function's own file, so the name carries all the others.
    function.__qualname__ += f"_{FINGERPRINT:08x}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if not _DISABLED:
        keep_on_disk(dispatcher, "simulator")
    return cast(Function, dispatcher)


def for_types_of(function: Function, *arguments: Any) -> Function:
    """Return an entry's code for arguments of just these types, which it then takes on trust.

    Finding the types anew in every call would take a tenth of a single environment's step.
    """
    build = getattr(function, "compile", None)
    return cast(Function, build(tuple(map(numba.typeof, arguments)))) if build else function
