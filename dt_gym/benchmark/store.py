"""Keeping an evaluation on disk as it goes, so that an interrupted one can resume."""

import hashlib
import json
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..console import note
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
    if shield:
        stem += "--shield"
    return folder / f"{run}--{stem}.json"


class Store:
    """One entry's result file, and a journal with a line for each episode until it is complete.

    A sealed run keeps no journal, as a policy could read the plans and learn about the instances.
    """

    def __init__(self, folder: Path, suite: Suite, entry: Entry, number: int) -> None:
        self._folder, self._suite, self._entry, self._number = folder, suite, entry, number
        self._sealed = entry.options.sealed
        self.file = self._file(number)
        self.journal = self.file.with_suffix(JOURNAL_SUFFIX)
        self.from_earlier_release = False
        """Whether `finished` read results of an earlier release, whose fingerprint covers less."""

    def finished(self) -> dict[int, Episode]:
        """Return the stored episodes, or refuse those of another method, options or instances."""
        episodes: dict[int, Episode] = {}
        if self.file.exists():
            result = Result.load(self.file)
            self._require_same(_header(result.suite_hash, result.fingerprint), self.file)
            episodes |= enumerate(result.episodes)
        if self.journal.exists():
            header, *lines = self.journal.read_text(errors="replace").split("\n")
            self._require_same(header, self.journal)
            for line in lines:
                # A kill can cut the last line short; that episode is simply played again.
                with suppress(ValueError, TypeError, RecursionError):
                    index, episode = json.loads(line)
                    episodes[index] = Episode(**episode)
        return episodes

    def begin(self, episodes: dict[int, Episode]) -> None:
        """Start a journal with the episodes that are finished already."""
        if not self._sealed:
            header = _header(self._suite.hash, self._entry.fingerprint)
            write_text(self.journal, "".join([header, "\n", *map(_line, episodes.items())]))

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

    def remove_later_seeds(self) -> None:
        """Delete what an earlier run with more seeds left under this name, for `overwrite`."""
        for number in count(self._number + 1):
            files = self._file(number), self._file(number).with_suffix(JOURNAL_SUFFIX)
            if not any(file.exists() for file in files):
                return
            note(f"{self._entry.name}: removing {files[0]}, a seed of the run that is replaced")
            for file in files:
                file.unlink(missing_ok=True)

    def _file(self, number: int) -> Path:
        name, shield = self._entry.name, self._entry.description.shield
        return result_file(self._folder, self._suite, name, shield, number, self._sealed)

    def _require_same(self, header: str, path: Path) -> None:
        accepted = [_header(self._suite.hash, one) for one in self._entry.fingerprints]
        if header not in accepted:
            raise BadInput(
                f"{path}: holds a run that may have had another method, options or instances; "
                "choose another --out, or replace it with --overwrite"
            )
        self.from_earlier_release |= header != accepted[0]


def _header(suite_hash: str, fingerprint: str | None) -> str:
    return json.dumps({"suite_hash": suite_hash, "fingerprint": fingerprint})


def _line(numbered: tuple[int, Episode]) -> str:
    return json.dumps([numbered[0], numbered[1].to_dict()]) + "\n"
