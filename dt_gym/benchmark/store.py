"""Keeping an evaluation on disk as it goes, so that an interrupted one can resume."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path

from ..errors import BadInput, RunFailed
from ..files import write_text
from ..methods.failures import run_failed
from .entries import Entry
from .results import Episode, Result
from .suites import Suite

JOURNAL_SUFFIX = ".partial"


def result_file(
    folder: Path, suite: Suite, name: str, shield: bool, number: int = 0, sealed: bool = False
) -> Path:
    """Return the path of a method's result. `number` tells methods of one name apart."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60]
    if stem != name or number:
        stem += "-" + hashlib.sha256(f"{name!r}{number}".encode()).hexdigest()[:6]
    run = f"{suite.name}--sealed-{suite.hash:.8}" if sealed else suite.name
    return folder / f"{run}--{stem}{'--shield' * shield}.json"


class Store:
    """One entry's result file, and a journal with a line for each episode until it is complete.

    A sealed run keeps no journal, as plans give its instances away.
    """

    def __init__(self, folder: Path, suite: Suite, entry: Entry, number: int) -> None:
        self._sealed = entry.options.sealed
        self.file = result_file(folder, suite, entry.name, entry.shield, number, self._sealed)
        self.journal = self.file.with_suffix(JOURNAL_SUFFIX)
        self._suite, self._entry = suite, entry
        self._header = json.dumps({"suite_hash": suite.hash, "fingerprint": entry.fingerprint})

    def finished(self) -> dict[int, Episode]:
        """Return the stored episodes, or refuse those of another method, options or instances."""
        episodes: dict[int, Episode] = {}
        if self.file.exists():
            result = Result.load(self.file)
            same = (result.fingerprint, result.suite_hash) == (
                self._entry.fingerprint,
                self._suite.hash,
            )
            self._require(same, self.file)
            episodes |= enumerate(result.episodes)
        if self.journal.exists():
            header, *lines = self.journal.read_text(errors="replace").split("\n")
            self._require(header == self._header, self.journal)
            for line in lines:
                # A kill can cut the last line short; that episode is simply played again.
                with suppress(ValueError, TypeError, RecursionError):
                    index, episode = json.loads(line)
                    episodes[index] = Episode(**episode)
        return episodes

    def begin(self, episodes: dict[int, Episode]) -> None:
        """Start a journal with the episodes that are finished already."""
        if not self._sealed:
            lines = [self._header + "\n", *map(_line, episodes.items())]
            write_text(self.journal, "".join(lines))

    def add(self, index: int, episode: Episode) -> None:
        """Append one episode to the journal."""
        if self._sealed:
            return
        try:
            with self.journal.open("a") as journal:
                journal.write(_line((index, episode)))
        except OSError as error:
            raise RunFailed(f"{self.journal}: cannot be written: {run_failed(error)}") from error

    def complete(self, result: Result) -> None:
        """Write the result file, and only then remove the journal."""
        result.save(self.file)
        self.journal.unlink(missing_ok=True)

    def _require(self, same: bool, path: Path) -> None:
        if not same or self._entry.fingerprint is None:
            raise BadInput(
                f"{path}: holds a run that may have had another method, options or instances; "
                "choose another --out, or replace it with --overwrite"
            )


def _line(numbered: tuple[int, Episode]) -> str:
    return json.dumps([numbered[0], numbered[1].to_dict()]) + "\n"
