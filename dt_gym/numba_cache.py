"""Keeps Numba's compiled code on disk, and tells the user when there is something to compile."""

import gc
import hashlib
import os
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba

from . import clock, numba_private
from .console import note
from .files import locked

Function = TypeVar("Function", bound=Callable[..., Any])

write_errors: list[str] = []
"""Why this process could not keep code that it compiled, such as a full disk. It runs anyway."""


class Folders(NamedTuple):
    """Where compiled code is looked for, and the one folder that it is written to, if any."""

    readable: tuple[Path, ...]
    writable: Path | None


@cache
def folders() -> Folders:
    """Return the folders for compiled code.

    The candidates are `NUMBA_CACHE_DIR`, the package itself, and the user's cache. The first that
    can be written is used. Read-only ones before it are still read, as an image may have filled
    them.
    """
    user_cache = os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [Path(__file__).parent / "__pycache__", Path(user_cache, "dt-gym", "compiled")]
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        candidates.insert(0, Path(chosen, "dt-gym").absolute())
    for count, folder in enumerate(candidates, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return Folders(tuple(candidates[:count]), folder)
    return Folders(tuple(candidates), None)


def compiled(what: str, **options: Any) -> Callable[[Function], Function]:
    """Compile a function that uses nothing of other files, with the `options` of Numba's `njit`.

    `what` names it in the note that tells the user what is being compiled.
    """

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(error_model="numpy", **options)(function)
        if dispatcher is not function:  # With NUMBA_DISABLE_JIT it stays plain Python.
            source = Path(function.__code__.co_filename).read_bytes()
            keep_on_disk(dispatcher, zlib.crc32(source), lambda _: what)
        return cast(Function, dispatcher)

    return decorate


def keep_on_disk(
    dispatcher: Any, fingerprint: int, describe: Callable[[Any], str] | None = None
) -> None:
    """Let a Numba function be compiled once for each signature, for all processes together.

    `fingerprint` must change whenever the compiled code could. A function that Python calls has
    `describe`, which turns a signature into words for the note that says what is being compiled.
    """
    function, load_or_compile = dispatcher.py_func, dispatcher.compile
    # Numba's own cache, the fall-back, notices a change only in this name or the function's file.
    function.__qualname__ += f"_{fingerprint:08x}"

    def file_name(signature: Any, *more: Any) -> str:
        key = function.__module__, fingerprint, tuple(signature), numba.__version__, *more
        return f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"

    def code_name(signature: Any) -> str:
        return file_name(signature, sys.version_info[:2], numba_private.processor(dispatcher))

    def load(signature: Any) -> Any:
        for folder in folders().readable:
            if code := numba_private.read_code(folder / code_name(signature), dispatcher):
                return code
        if describe:
            _announce(describe(signature))
        return None

    def save(signature: Any, code: Any) -> None:
        if folder := folders().writable:
            try:
                numba_private.write_code(folder / code_name(signature), code)
            except OSError as error:
                if not write_errors:
                    note(f"{folder}: compiled code cannot be kept there ({error.strerror}).")
                write_errors.append(str(error.strerror))

    def compile_once(signature: Any) -> Any:
        if tuple(signature) in dispatcher.overloads:
            return load_or_compile(signature)
        with clock.stopped(), _no_garbage_collection(), ExitStack() as stack:
            # Another process that needs the same code waits here, and then loads it. On a file
            # system without locks, both compile it.
            if folder := folders().writable:
                with suppress(OSError):
                    stack.enter_context(locked(folder / f"{file_name(signature)}.lock", wait=True))
            return load_or_compile(signature)

    numba_private.replace_cache(dispatcher, load, save)
    dispatcher.compile = compile_once


@cache
def _announce(what: str) -> None:
    if folders().writable:
        advice = "The result is kept; `dt-gym compile` compiles every part in advance."
    else:
        advice = "No folder can keep the result; set NUMBA_CACHE_DIR to one that can."
    note(f"dt-gym is compiling {what}, which takes some seconds. {advice}")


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
