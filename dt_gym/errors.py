"""The errors that dt-gym raises on purpose, each with its exit status on the command line."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher

_CLOSE = 0.75
"""How alike a name must be to be suggested: one wrong letter in four. With less, `seed` would get
the suggestion `sheet`."""


class DtGymError(Exception):
    """Base of every error whose message is meant for the user."""

    exit_status = 1


class BadInput(DtGymError, ValueError):
    """A setting, action or file is wrong. The message names the cause and the remedy."""

    exit_status = 2


class Infeasible(DtGymError):
    """It is proven that the instance has no feasible plan."""

    exit_status = 3


class NoPlanFound(DtGymError):
    """A method found no feasible plan, although one may exist."""


class SolverFailed(DtGymError):
    """A solver gave up, which says nothing about the instance."""


class Stopped(DtGymError):
    """A method ran out of time, exited or crashed its process."""


class RunFailed(DtGymError):
    """A run stopped for a cause that is not the method's, such as a full disk. It scores no 0."""


class MissingExtra(DtGymError, ImportError):
    """An optional dependency is not installed."""

    exit_status = 2


def unknown(kind: str, name: object, valid: Iterable[str]) -> BadInput:
    """Return the error for a name that is not in `valid`, suggesting one only if it is close."""
    names, given = list(valid), str(name).lower().replace("-", "_")
    nearest = max(names, key=lambda one: _likeness(given, one.lower()), default="")
    close = _likeness(given, nearest.lower()) >= _CLOSE
    remedy = f"did you mean {nearest!r}?" if close else f"use one of: {', '.join(names)}"
    return BadInput(f"unknown {kind} {name!r}; {remedy}")


def _likeness(given: str, valid: str) -> float:
    """Return how alike two names are, up to 1. Typos, short forms and other units score high."""
    if sorted(given) == sorted(valid):
        return 1.0
    if valid.endswith("_s") and given == valid[:-2] + "s":
        return 0.0  # A plural, such as `steps`, is not a time in seconds.
    ours, theirs = valid.split("_"), given.split("_")
    # Only the words that differ count, or every `penalty_...` would be close to all others.
    missing = "_".join(word for word in ours if word not in theirs)
    extra = "_".join(word for word in theirs if word not in ours)
    shortened = len(given) > 3 and (valid.startswith(given) or (not extra and len(theirs) > 1))
    other_unit = ours[:-1] == theirs[:-1] != [] and max(len(missing), len(extra)) <= 3
    if shortened or other_unit or (len(valid) > 3 and not missing):
        return _CLOSE + (1 - _CLOSE) * SequenceMatcher(None, given, valid).ratio()
    return SequenceMatcher(None, extra, missing).ratio()


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name, in front of the message of a `BadInput` in the block."""
    try:
        yield
    except BadInput as error:
        if place is None or isinstance(error, RunFailed):
            raise
        raise BadInput(f"{place}: {error}") from None


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import inside the block into a line that says what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"{purpose} needs {error.name or 'another package'}: "
            f'in the dt-gym checkout, run pip install ".[{extra}]", '
            f"or add [{extra}] to the wheel or URL that you installed"
        ) from error
