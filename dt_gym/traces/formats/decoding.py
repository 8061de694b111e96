"""A text file as plain UTF-8, however it was saved."""

from ...errors import BadInput
from ...files import LEGACY_ENCODING, find_encoding
from .unpacking import File

_REPLACEMENTS = {
    " ": "\u00a0\u202f\u2009",
    "-": "\u2212\u2013\u2014\u2010\u2011",
    "": "\ufeff\u200b",
}
_STRAY = "\ufffd"


def as_utf8(file: File, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text with plain spaces, minus signs and line ends."""
    path, data = file
    if encoding or not data.isascii() or b"\0" in data[:2]:
        codec = encoding or _codec(data)
        if codec == LEGACY_ENCODING and not encoding:
            notes.append(f"{path.name}: read as {codec}; give --encoding if the names look wrong")
        try:
            text = data.decode(codec, errors="strict" if encoding else "replace")
        except (LookupError, ValueError) as error:
            raise BadInput(f"{path}: {error}; give another --encoding") from None
        for plain, fancy in _REPLACEMENTS.items():
            for character in fancy:
                text = text.replace(character, plain)
        data = text.encode(errors="replace")
    # Loggers pad their last block, and a serial line drops in a zero now and then.
    data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        if 100 * data.count(b"\0") > len(data) or len(data) < 100:
            raise BadInput(f"{path}: is binary, in no format that dt-gym reads; save it as CSV")
        data = data.replace(b"\0", _STRAY.encode())
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _codec(data: bytes) -> str:
    codec = find_encoding(data)
    if codec == LEGACY_ENCODING:
        text = data.decode(errors="replace")
        # A few stray bytes do not make UTF-8 another encoding.
        if len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count(_STRAY):
            return "utf-8"
    return codec
