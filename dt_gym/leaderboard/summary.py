"""A cache of the shipped results' scores, so that a leaderboard need not check them each time.

Each line carries a digest of the result file, the suite and the checker's source. If one of them
has changed, the line no longer matches, and the file is checked in full.
"""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..benchmark.metrics import WEIGHTS
from ..benchmark.suites import SIZES, frozen_suite
from ..benchmark.summaries import ResultSummary, summarise_result
from ..benchmark.verification import shipped_file, verify
from ..console import note
from ..files import read_bytes, write_text

SUMMARY = Path(__file__).parent / "data" / "summary.txt"
_SOURCES = (
    *(f"model/{name}" for name in ("checker", "instance", "limits", "plan")),
    *(f"benchmark/{name}" for name in ("results", "metrics", "summaries")),
)


def shipped_scores() -> list[ResultSummary]:
    """Return the scores of every shipped result."""
    files, known = _shipped_files(), _read()
    if missing := len(files.keys() - known.keys()):
        note(
            f"checking {missing} shipped results that the summary does not cover; "
            "in a clone, python benchmarks/summarise.py makes it again"
        )
    return [
        ResultSummary(*json.loads(known.get(key) or _check(file))) for key, file in files.items()
    ]


def remake_summary() -> None:
    """Bring the summary up to date, checking only the results that it does not cover."""
    known, lines = _read(), []
    for digest, file in _shipped_files().items():
        line = f"{digest} {known.get(digest) or _check(file)}"
        lines.append(f"{_sha256(line.encode())} {line}\n")
    write_text(SUMMARY, "".join(lines))


def _check(file: Path) -> str:
    return json.dumps(summarise_result(verify(file)), separators=(",", ":"))


def _shipped_files() -> dict[str, Path]:
    files = {}
    for suite in SIZES:
        pattern, context = shipped_file(suite, "*"), _checker() + frozen_suite(suite).hash
        for file in sorted(pattern.parent.glob(pattern.name)):
            files[_sha256((context + file.name).encode() + read_bytes(file))] = file
    return files


def _read() -> dict[str, str]:
    """Return the JSON of each line that matches its checksum, by its digest."""
    known = {}
    with suppress(OSError):
        for line in SUMMARY.read_bytes().splitlines():
            checksum, _, rest = line.partition(b" ")
            if checksum == _sha256(rest).encode():
                digest, fields = rest.decode().split(" ", 1)
                known[digest] = fields
    return known


@cache
def _checker() -> str:
    package = Path(__file__).parent.parent
    # As text, so that a checkout with Windows' line ends gives the same digest.
    sources = ((package / f"{name}.py").read_text(encoding="utf-8") for name in _SOURCES)
    return _sha256("".join([*sources, repr(WEIGHTS)]).encode())


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
