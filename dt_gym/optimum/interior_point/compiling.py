"""Compiles the solver's inner loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ...numba_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function on its first call, and keep the result on disk if that is possible."""
    dispatcher = numba.njit(error_model="numpy", fastmath={"reassoc", "contract"})(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        keep_on_disk(dispatcher, "solver")
    return cast(Function, dispatcher)
