"""Reads the files of a trace from a folder or an archive. Nothing is unpacked to disk."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ...errors import BadInput, DtGymError
from ...files import MAX_FILE_BYTES, read_bytes
from ...model.fields import MAX_DEVICES

MAX_NESTING = 3
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_DATA = re.compile(
    r"(read_?me|licen[cs]e|copying|notice|citation|changelog)(?![a-z]).*|(source|notes?)(\.txt)?"
    r"|\..*|~\$.*|thumbs\.db|desktop\.ini|_success|_(common_)?metadata"
    r"|.*\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|m|ipynb|bib)",
    re.I,
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


class File(NamedTuple):
    """A file's content. The path of one from an archive leads through that archive."""

    path: Path
    data: bytes


def data_files(path: Path) -> list[Path]:
    """Return the files of a trace, unless they are too many or too large."""
    try:
        found = sorted(path.iterdir()) if path.is_dir() else []
        files = [f for f in found if f.is_file() and not _NOT_DATA.fullmatch(f.name)]
        files = files if path.is_dir() else [path]
        size = sum(file.stat().st_size for file in files)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not files:
        raise BadInput(f"{path}: holds no measurement files; give the folder that does")
    if size > MAX_FILE_BYTES:
        raise BadInput(f"{path}: {size:,} bytes is past the limit of 1 GB; use a shorter trace")
    require_few_devices(path, len(files))
    return files


def require_few_devices(path: Path, count: int) -> None:
    """Refuse more devices than an instance may have."""
    if count > MAX_DEVICES:
        raise BadInput(f"{path}: {count:,} devices is past the limit of {MAX_DEVICES:,}; use fewer")


def require_unpackable(path: Path, size: int) -> None:
    """Refuse content that is past the size limit once unpacked."""
    if size > MAX_FILE_BYTES:
        raise BadInput(f"{path}: unpacks to more than the limit of 1 GB; use a shorter trace")


def read_files(path: Path, notes: list[str]) -> list[File]:
    """Return the files of measurements, unpacked. The unpacked size is checked first."""
    found = data_files(path)
    for other in sorted(set(path.iterdir()) - set(found)) if path.is_dir() else []:
        notes.append(f"skipped {other.name}, which is not a file of measurements")
    files = [File(file, read_bytes(file)) for file in found]
    for _ in range(MAX_NESTING + 1):
        size = 0
        for file in files:
            size += _unpacked_size(file, MAX_FILE_BYTES - size)
            require_unpackable(path, size)
        inner = [part for file in files for part in _unpacked(file, notes)]
        require_few_devices(path, len(inner))
        if all(new is old for new, old in zip(inner, files, strict=False)):
            return files
        files = inner
    raise BadInput(f"{path}: is packed more than {MAX_NESTING} times over; unpack it first")


@contextmanager
def damaged(path: Path, remedy: str = "pack or copy it again") -> Iterator[None]:
    """Turn any error of a library that reads a file into a one-line `BadInput`."""
    try:
        yield
    except DtGymError:
        raise
    except BaseException as error:  # A library in Rust raises PanicException, not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise BadInput(f"{path}: cannot be read ({error!s:.200}); {remedy}") from None


def zip_kind(file: File) -> str:
    """Return whether a zip file is a workbook, arrays or a folder."""
    with damaged(file.path):
        names = zipfile.ZipFile(io.BytesIO(file.data)).namelist()
    if _WORKBOOK_PARTS.intersection(names):
        return "workbook"
    arrays = all(name.endswith(".npy") for name in names) and file.path.suffix.lower() != ".zip"
    return "arrays" if arrays else "folder"


def member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytes:
    """Return a member, unpacking no more than the size that it declares."""
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it does not use deflate, the usual method")
    if info.flag_bits & 1:
        raise ValueError("it has a password")
    with archive.open(info) as stream:
        return stream.read(info.file_size + 1)


def _stream(file: File) -> Any:
    openers = (opener for mark, opener in _STREAMS.items() if re.match(mark, file.data))
    return next((opener(io.BytesIO(file.data)) for opener in openers), None)


def _unpacked_size(file: File, room: int) -> int:
    """Return the unpacked size without keeping the content. Counting stops above `room`."""
    with damaged(file.path):
        if file.data.startswith(ZIP_MARKS):
            return sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(file.data)).infolist())
        if (stream := _stream(file)) is None:
            return len(file.data)
        size = 0
        while size <= room and (chunk := stream.read(2**18)):
            size += len(chunk)
        return size


def _unpacked(file: File, notes: list[str]) -> list[File]:
    with damaged(file.path):
        if stream := _stream(file):
            return [File(file.path, stream.read())]
        if not file.data.startswith(ZIP_MARKS) or zip_kind(file) != "folder":
            return [file]
        archive = zipfile.ZipFile(io.BytesIO(file.data))
        members = archive.infolist()
        found = {PurePosixPath(i.filename.replace("\\", "/").lstrip("/")): i for i in members}
        found = {n: i for n, i in found.items() if not i.is_dir() and "__MACOSX" not in n.parts}
        data = [name for name in found if name.name and not _NOT_DATA.fullmatch(name.name)]
        if not data:
            raise BadInput(f"{file.path}: holds no measurement files; give an archive that does")
        # As in a folder, subfolders beside the measurements are not read.
        depth = min(len(name.parts) for name in data)
        data = sorted(name for name in data if len(name.parts) == depth)
        require_few_devices(file.path, len(data))
        for name in sorted(found.keys() - set(data)):
            deep = len(name.parts) > depth
            why = "lies in a subfolder" if deep else "is not a file of measurements"
            notes.append(f"skipped {name}, which {why}")
        return [File(file.path / name, member(archive, found[name])) for name in data]
