"""The errors that dt-gym raises on purpose, each with its exit status on the command line."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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


class MissingExtra(DtGymError, ImportError):
    """An optional dependency is not installed."""

    exit_status = 2


def unknown(kind: str, name: object, valid: Iterable[str]) -> BadInput:
    """Return the error for a name that is not in `valid`, suggesting the nearest that is."""
    names = list(valid)
    text = str(name).lower()
    nearest = [n for n in names if len(text) > 3 and n.startswith(text)]
    nearest = nearest or get_close_matches(text, names, n=1, cutoff=0.5)
    remedy = f"did you mean {nearest[0]!r}?" if nearest else f"use one of: {', '.join(names)}"
    return BadInput(f"unknown {kind} {name!r}; {remedy}")


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put the file or part that it is about (if any) in front of a `BadInput` in the block."""
    try:
        yield
    except BadInput as error:
        if place is None:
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
