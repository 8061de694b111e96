"""The decorators that compile the kernel: an `entry` calls `stage`s, and those call `formula`s.

Each compiled function is kept on disk by itself. A kind of action that is used for the first time
therefore loads the stages that it shares with the others, and compiles only its own.
"""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from ... import numba_private
from ...errors import BadInput
from ...model.checker import TOLERANCE
from ...numba_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

OUTSIDE_CONSTANTS = {"TOLERANCE": TOLERANCE}
"""The constants from outside this folder that are compiled in. A test keeps the list complete."""
_FILES = [*sorted(Path(__file__).parent.rglob("*.py")), Path(numba_private.__file__)]
FINGERPRINT = zlib.crc32(b"".join(map(Path.read_bytes, _FILES)) + repr(OUTSIDE_CONSTANTS).encode())
"""Changes whenever the compiled code could, so that old code on disk is never used."""

_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def require_compiler() -> None:
    """Refuse to run the kernel as plain Python, in which its records would not work."""
    if _DISABLED:
        raise BadInput(
            "NUMBA_DISABLE_JIT is set, but this environment only runs compiled; unset it, or step "
            "through dt_gym.PlainEnv, which is the same model in plain Python"
        )


def _compile(
    function: Any,
    describe: Callable[[Any], str] | None = None,
    allocates: bool = False,
    **options: Any,
) -> Any:
    """Compile a function on its first use. Only one with `describe` can be called from Python."""
    if _DISABLED:
        return function
    # Every option is given, or a function would take on those of whichever calls it first.
    options = {"forceinline": False, "fastmath": False} | options
    options |= numba_private.lean_options(describe is not None, allocates)
    # With "numpy", dividing by zero gives infinity. Raising an error would stop vectorisation.
    compiled = numba.njit(error_model="numpy", **options)(function)
    keep_on_disk(compiled, FINGERPRINT, describe)
    return compiled if describe else numba_private.for_compiled_callers(function, compiled)


def entry(part: str) -> Callable[[Function], Function]:
    """Compile a function that Python calls with `(spans, arrays, ...)`, and without the GIL.

    `part` says what it belongs to, in the note that tells the user what is being compiled.
    """

    def describe(signature: Any) -> str:
        lanes = signature[1][0].dtype.typeof("slot").shape[0]
        return f"{part} for {'one environment' if lanes == 1 else 'a batch'}"

    return partial(_compile, describe=describe, nogil=True)


def stage(function: Function) -> Function:
    """Compile a function that works on a whole group, and that only the kernel calls."""
    return cast(Function, _compile(function))


def allocating_stage(function: Function) -> Function:
    """Compile a stage that makes arrays of its own, which no other function of the kernel may."""
    return cast(Function, _compile(function, allocates=True))


def formula(function: Function) -> Function:
    """Compile a function of one episode into the loops that call it, so that they vectorise."""
    return cast(Function, _compile(function, forceinline=True))


def fused(function: Function) -> Function:
    """Compile a formula in which a product and a sum may be one instruction, rounded once."""
    return cast(Function, _compile(function, forceinline=True, fastmath={"contract"}))


def inlined(function: Function) -> Function:
    """Put a function's source into its callers. This is for two kinds of function.

    One only calls stages: every level of calls optimises all the code below it once more. The other
    returns a `Group`, which Numba cannot return from a real call.
    """
    return cast(Function, numba.njit(inline="always")(function))


def for_types_of(function: Function, *arguments: Any) -> Function:
    """Return an entry's machine code for arguments of these types. It does not check them again.

    Finding the types anew in every call would take a tenth of a single environment's step.
    """
    build = getattr(function, "compile", None)
    return cast(Function, build(tuple(map(numba.typeof, arguments)))) if build else function
