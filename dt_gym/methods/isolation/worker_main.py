"""Loads and plays a method inside a worker process, at the parent's request.

Only plain values go back, so that the parent imports none of the user's code.
"""

import json
import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ... import errors
from ...errors import BadInput, DtGymError, Stopped
from ...model.instance import Instance
from ...user_files import users_files
from ..adapters.stand_in import KnownLimits
from ..description import Description
from ..failures import (
    MethodError,
    blame_method,
    methods_code,
    methods_traceback,
    place,
    reason,
    run_failed,
    shortage,
)
from ..player import Attempt, Player, plain_plan
from .processes import ask, tell


class Unsendable(BadInput):
    """An object cannot be copied to another process."""


def guarded(function: Callable[..., Any], key: str, *arguments: Any) -> Any:
    """Return `function(player, *arguments)`, or the error that it raised as one of ours."""
    try:
        return function(_player(key), *arguments)
    except BaseException as error:
        plain: DtGymError
        if shortage(error):
            plain = run_failed(error)
        elif isinstance(error, DtGymError) and not isinstance(error, MethodError):
            ours = type(error).__module__ in (errors.__name__, __name__)
            plain = (type(error) if ours else DtGymError)(str(error))
        elif isinstance(error, Exception):
            plain = MethodError(reason(error), place(error))
        else:
            plain = Stopped(reason(error))
        if (text := methods_traceback(error)) is not None:
            blame_method(plain, text)
        return plain


@lru_cache(maxsize=32)
def _player(key: str) -> Player:
    packed = ask("method")
    try:
        # These are the parent's own objects, and never a file's content.
        arguments = pickle.loads(packed)  # noqa: S301
    except Exception as error:
        raise Unsendable(reason(error)) from None
    player = Player(*arguments)
    tell("loaded", player.description.digests, users_files())
    return player


def describe(player: Player) -> Description:
    """Return what the method is."""
    return player.description


def fit(player: Player, known: KnownLimits) -> Description:
    """Return how it plays with these limits."""
    tell("fitting")
    return player.fit(known)


def attempt(player: Player, instance: Instance, episode: int) -> Attempt:
    """Run a whole episode here."""
    if not player.description.foresight:
        from ..hidden_episode import load_kernel

        how = player.fit(instance)
        load_kernel(how.actions, how.physical, how.shield)
    tell("started")
    made = player.attempt(instance, lambda plan: tell("offer", plain_plan(plan)), episode)
    with methods_code():
        report = json.dumps(made.report, default=_plain, skipkeys=True)
    return Attempt(made.plan, made.seconds, json.loads(report))


def play(player: Player, known: KnownLimits, episode: int) -> float:
    """Play an episode whose instance stays in the parent."""
    player.fit(known)
    tell("started")
    return player.play(known, _request, episode)


def _request(*request: Any) -> Any:
    answer = ask("episode", *request)
    if isinstance(answer, Exception):
        raise answer
    return answer


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
