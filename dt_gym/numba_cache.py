"""Keeps Numba's compiled code on disk, safe from damaged files and from other processes."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core import caching

from .console import note

_NumbaCache: Any = caching.FunctionCache


class _Cache(_NumbaCache):  # type: ignore[misc]
    """Numba's cache, to which a damaged file or a full disk is only a reason to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            code = super().load_overload(sig, target_context)
        except Exception:  # A damaged file can fail in any way.
            with suppress(OSError):
                self.flush()
            return None
        # Numba writes its index first, so a write that was cut off can leave other types' code.
        return code if code and code.signature.args == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def keep_on_disk(dispatcher: Any, what: str) -> None:
    """Give a Numba function a cache, if there is a place for one, and announce its compilation.

    `what` names the part of dt-gym that it belongs to. Only functions that Python calls need this.
    """
    function, load_or_compile = dispatcher.py_func, dispatcher.compile
    with suppress(RuntimeError):  # No folder can be written.
        dispatcher._cache = _Cache(function)
    folder, compile_anew = dispatcher.stats.cache_path, dispatcher._compiler.compile

    def locked(signature: Any) -> Any:
        with ExitStack() as stack:
            if folder:
                with suppress(OSError, NotImplementedError):  # Some file systems have no locks.
                    stack.enter_context(FileLock(Path(folder, f"{function.__qualname__}.lock")))
            return load_or_compile(signature)

    def announced(*types: Any) -> Any:
        _announce(what, kept=bool(folder))
        with _no_garbage_collection():
            return compile_anew(*types)

    dispatcher.compile, dispatcher._compiler.compile = locked, announced


@cache
def _announce(what: str, kept: bool) -> None:
    then = "later runs start at once" if kept else "set NUMBA_CACHE_DIR to a folder to keep it"
    note(f"dt-gym is compiling its {what}, which takes some seconds; {then}.")


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and looking through them takes a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
