"""What runs in a worker process. Only plain values go back, so the parent imports no user code."""

import json
import pickle
import traceback
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ... import errors
from ...errors import BadInput, DtGymError, Stopped
from ...model.instance import Instance
from ...model.slot import Decision
from ..adapters.stand_in import KnownLimits
from ..options import Description
from ..player import Attempt, Player, plain_plan
from .processes import ask, tell


class Unsendable(BadInput):
    """An object cannot be copied to another process."""


class MethodError(DtGymError):
    """A method raised an error of its own. The arguments are the error and the line of code."""

    def __str__(self) -> str:
        return str(self.args[0])


def reason(error: BaseException) -> str:
    """Return an error as a short line that a file can hold."""
    text = str(error) if isinstance(error, DtGymError) else f"{type(error).__name__}: {error}"
    return text[:500].encode(errors="replace").decode()


def guarded(function: Callable[..., Any], key: str, *arguments: Any) -> Any:
    """Return `function(player, *arguments)`, or the error that it raised."""
    try:
        return function(_player(key), *arguments)
    except BaseException as error:
        if isinstance(error, DtGymError):
            ours = type(error).__module__ in (errors.__name__, __name__)
            return (type(error) if ours else DtGymError)(str(error))
        if not isinstance(error, Exception):
            return Stopped(reason(error))
        last = traceback.extract_tb(error.__traceback__)[-1]
        return MethodError(reason(error), f"{last.filename}:{last.lineno}")


@lru_cache(maxsize=32)
def _player(key: str) -> Player:
    packed = ask("method")
    try:
        # These are the parent's own objects, and never a file's content.
        arguments = pickle.loads(packed)  # noqa: S301
    except Exception as error:
        raise Unsendable(reason(error)) from None
    player = Player(*arguments)
    tell("loaded")
    return player


def describe(player: Player) -> Description:
    """Return what the method is."""
    return player.description


def fit(player: Player, known: KnownLimits) -> Description:
    """Return how it plays with these limits."""
    tell("fitting")
    return player.fit(known)


def attempt(player: Player, instance: Instance) -> Attempt:
    """Run a whole episode here."""
    if not player.description.foresight:
        from ..play import load_kernel

        how = player.fit(instance)
        load_kernel(how.actions, how.physical, how.shield)
    tell("started")
    made = player.attempt(instance, lambda plan: tell("offer", plain_plan(plan)))
    report = json.dumps(made.report, default=_plain, skipkeys=True)
    return Attempt(made.plan, made.seconds, json.loads(report))


def play(player: Player, known: KnownLimits) -> float:
    """Play an episode whose instance stays in the parent."""
    player.fit(known)
    tell("started")
    return player.play(known, _request)


def _request(name: str, *arguments: Any) -> Any:
    if name == "step":
        action, shield = arguments
        physical = type(action) is Decision
        arguments = Decision(*map(_numbers, action)) if physical else _numbers(action), bool(shield)
    answer = ask("game", name, *arguments)
    if isinstance(answer, Exception):
        raise answer
    return answer


def _numbers(action: Any) -> Any:
    """Return an action as an array, or as text for the environment to refuse."""
    try:
        values = np.asarray(action)
        return values if values.dtype.kind in "biuf" else np.array(action, float)
    except (TypeError, ValueError):
        return "not numeric"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
