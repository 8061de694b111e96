"""Loads and plays a method inside a worker process, at the parent's request.

Only plain values go back, so that the parent imports none of the user's code.
"""

import json
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ... import clock
from ...errors import BadInput, DtGymError, RunFailed, Stopped
from ...model.instance import Instance
from ...user_files import is_ours, users_files
from ...variants.variant import Variant
from ..adapters.stand_in import KnownLimits
from ..attempt import Attempt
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
from ..identity import Description
from ..player import Player
from .processes import ask, tell


class Unsendable(BadInput):
    """An object cannot be copied to another process."""


def guarded(function: Callable[..., Any], key: str, variant: bytes | None, *arguments: Any) -> Any:
    """Return `function(player, variant, *arguments)`, or its error as one of ours."""
    try:
        return function(_player(key), _variant(variant), *arguments)
    except BaseException as error:
        plain: DtGymError
        if shortage(error):
            plain = run_failed(error)
        elif isinstance(error, DtGymError) and not isinstance(error, MethodError):
            kind = type(error) if is_ours(type(error).__module__) else DtGymError
            plain = kind(str(error))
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


@lru_cache(maxsize=32)
def _variant(packed: bytes | None) -> Variant | None:
    try:
        return None if packed is None else pickle.loads(packed)  # noqa: S301
    except DtGymError:
        raise
    except Exception as error:
        raise RunFailed(
            f"a worker cannot load env_class ({reason(error)}); name it as file.py:Class"
        ) from None


def describe(player: Player, variant: None) -> Description:
    """Return what the method is."""
    return player.description


def fit(player: Player, variant: Variant | None, known: KnownLimits) -> Description:
    """Return how it plays with these limits."""
    tell("fitting")
    return player.fit(known, variant)


def attempt(player: Player, variant: Variant | None, instance: Instance, episode: int) -> Attempt:
    """Play a whole episode here."""
    player.fit(instance, variant)
    with _timed(player):
        made = player.attempt(instance, lambda plan: tell("offer", plan), episode, variant)
    with methods_code():
        report = json.dumps(made.report, default=_plain, skipkeys=True)
    return replace(made, report=json.loads(report))


def play(
    player: Player, variant: Variant | None, known: KnownLimits, episode: int
) -> tuple[float, str | None]:
    """Play an episode whose instance stays in the parent."""
    player.fit(known, variant)
    with _timed(player):
        return player.play(known, _request, episode, variant)


def _timed(player: Player) -> AbstractContextManager[None]:
    """Start the parent's clocks. Under a limit, have them stand still whenever this one does."""
    tell("started")
    if player.options.time_limit_s is None and player.options.step_limit_s is None:
        return nullcontext()
    return clock.reporting_to(lambda is_stopped: tell("clock", is_stopped))


def _request(*request: Any) -> Any:
    answer = ask("episode", *request)
    if isinstance(answer, Exception):
        raise answer
    return answer


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
