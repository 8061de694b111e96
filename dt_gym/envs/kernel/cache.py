"""Keeps compiled code on disk, so that it is never stale, broken, or compiled twice at once."""

import gc
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core import caching

from ...console import note
from ...model.checker import TOLERANCE

OUTSIDE_CONSTANTS = {"TOLERANCE": TOLERANCE}
"""What is compiled in from outside the kernel's folder. A test keeps the list complete."""

_SOURCES = b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))
FINGERPRINT = zlib.crc32(_SOURCES + repr(OUTSIDE_CONSTANTS).encode())
"""Changes whenever the compiled code could."""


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


def keep_on_disk(dispatcher: Any) -> None:
    """Give a Numba function a cache, if there is a place for one, and announce its compilation."""
    function, load_or_compile = dispatcher.py_func, dispatcher.compile
    # Numba notices a change only in the function's own file, so the name carries all the others.
    function.__qualname__ += f"_{FINGERPRINT:08x}"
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
        _announce(kept=bool(folder))
        with _no_garbage_collection():
            return compile_anew(*types)

    dispatcher.compile, dispatcher._compiler.compile = locked, announced


@cache
def _announce(kept: bool) -> None:
    then = "later runs start at once" if kept else "set NUMBA_CACHE_DIR to a folder to keep it"
    note(f"dt-gym is compiling its simulator, which can take half a minute; {then}.")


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
