"""Reading users' text and JSON files, and writing files so that a crash loses nothing."""

import errno
import gzip
import io
import json
import math
import os
import sys
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from .console import note
from .errors import BadInput

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 10**9
LEGACY_ENCODING = "cp1252"

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u201c\u201d", '--  ""', "\u200b\ufeff\x1a")


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, refusing one past `MAX_FILE_BYTES` before it is read."""
    try:
        size = Path(path).stat().st_size
        if size > MAX_FILE_BYTES:
            raise BadInput(f"{path}: {size:,} bytes is past the limit of 1 GB; use a smaller file")
        return Path(path).read_bytes()
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}); check the path") from None


def find_encoding(data: bytes) -> str:
    """Return UTF-8, UTF-16 or UTF-32, with or without a mark, or else `LEGACY_ENCODING`."""
    encoding = json.detect_encoding(data)
    if encoding == "utf-8":
        try:
            data.decode()
        except UnicodeDecodeError:
            return LEGACY_ENCODING
    return encoding


def read_json(path: PathLike, newest_format: int = 1) -> dict[str, Any]:
    """Return a file's JSON object, with lower-case keys and its `format` checked and removed."""
    data = _unpacked(path, read_bytes(path))
    text = data.decode(find_encoding(data), errors="replace")
    if not text.strip():
        raise BadInput(f"{path}: the file is empty; write it again")
    try:
        try:
            content = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            # Only as a second try, so that text in a valid file is never altered.
            content = json.loads(text.translate(_TYPOGRAPHY), object_pairs_hook=_without_repeats)
        if not isinstance(content, dict):
            raise ValueError("the top level is not an object")
        content = _without_repeats([(key.strip().lower(), v) for key, v in content.items()])
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{path}: line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "mend it there, or write the file again if it was cut off"
        ) from None
    except RecursionError:
        raise BadInput(f"{path}: nested too deeply; write tables as [slot][device]") from None
    except ValueError as error:
        raise BadInput(f'{path}: {error}; write one object, such as {{"format": 1, ...}}') from None
    version = content.pop("format", 1)
    if isinstance(version, bool) or version not in range(1, newest_format + 1):
        newer = isinstance(version, int) and version > newest_format
        remedy = "upgrade dt-gym" if newer else f'write "format": {newest_format}'
        raise BadInput(
            f"{path}: format {version!r:.40} is not one that this release reads "
            f"(up to {newest_format}); {remedy}"
        )
    return content


def _unpacked(path: PathLike, data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise BadInput(f"{path}: cannot be unpacked ({error}); write it again") from None
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"{path}: unpacks to more than the limit of 1 GB; use a smaller file")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {key!r} appears twice")
        content[key] = value
    return content


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; it replaces `path` once the block succeeds."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise BadInput(f"{path}: is not a regular file; name a file to write")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(folder: PathLike) -> None:
    """Make a folder, and fail now rather than after long work if nothing can be written there."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


@contextmanager
def claim_folder(folder: PathLike) -> Iterator[None]:
    """Make an output folder, and refuse any other run that claims it before the block ends.

    The lock is on the folder itself, so no file is left behind, and the system releases it when
    the process is killed. A network file system may enforce it only within one machine. Where
    there are no locks at all, the run goes ahead with a note.
    """
    require_writable(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder, wait=False))
        except BlockingIOError:
            raise BadInput(
                f"{folder}: another run is writing there right now; "
                "wait until it ends, or choose another folder"
            ) from None
        except OSError:
            note(f"{folder}: cannot be locked on this system; do not start a second run in it.")
        yield


@contextmanager
def locked(path: PathLike, wait: bool) -> Iterator[None]:
    """Hold the system's lock on a folder or a file, or raise `OSError` if it has no such locks.

    If somebody else holds it, this waits for them, or raises `BlockingIOError` without `wait`.
    """
    if sys.platform == "win32":
        raise OSError("Windows has no flock")
    import fcntl

    with ExitStack() as stack:
        descriptor = os.open(path, os.O_RDONLY if os.path.isdir(path) else os.O_RDWR | os.O_CREAT)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Closing is not enough: a process that was forked meanwhile would keep the lock.
        stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
        yield


def _unwritable(path: PathLike, error: OSError) -> BadInput:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "free some space, or choose another disk" if full else "choose a writable place"
    return BadInput(f"{path}: cannot be written ({error.strerror or error}); {remedy}")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def finite(value: Any) -> Any:
    """Return nested lists and dictionaries with None for infinity and NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {str(key): finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: PathLike, content: dict[str, Any], version: int = 1) -> None:
    """Write a JSON object atomically, with its `format` first; packed if the name ends in .gz."""
    data = json.dumps({"format": version, **content}, allow_nan=False).encode() + b"\n"
    with atomic(path) as draft:
        draft.write_bytes(gzip.compress(data, mtime=0) if draft.suffix == ".gz" else data)
