"""Playing and scoring one episode, in which only the method's own failure scores 0."""

import time
from typing import NamedTuple

from ..errors import BadInput, RunFailed, Stopped
from ..methods.failures import methods_code, methods_traceback, reason, run_failed
from ..methods.isolation.remote import RemotePlayer
from ..methods.player import Player
from ..model.instance import Instance
from .results import Episode


class Task(NamedTuple):
    """All that is needed to play one episode, on any machine."""

    name: str
    player: Player | RemotePlayer
    number: int
    instance: Instance
    bound_s: float
    may_repeat: bool
    """False for a sealed policy, which must not meet an instance twice."""


class Outcome(NamedTuple):
    """An episode, and how it failed if it did."""

    episode: Episode
    stopped: bool = False
    """Whether the method hung, crashed or exited."""
    traceback: str | None = None
    """If the method raised an error, its own part of the traceback, which may be empty."""


def play_episode(task: Task) -> Outcome:
    """Return the scored episode, or raise `RunFailed` for a failure that is not the method's."""
    started = time.perf_counter()
    try:
        made = task.player.attempt(task.instance, episode=task.number)
        gap = made.report.get("proven_gap")
        with methods_code(BadInput):  # A plan of the wrong shape.
            return Outcome(Episode.of(made.plan, task.instance, task.bound_s, made.seconds, gap))
    except (Exception, SystemExit) as error:
        stopped = isinstance(error, Stopped | SystemExit)
        # These signals come from outside more often than not.
        if stopped and task.may_repeat and str(error).endswith(("SIGKILL", "SIGTERM")):
            return play_episode(task._replace(may_repeat=False))
        if (traceback := methods_traceback(error)) is None:
            raise RunFailed(
                f"{task.name}: episode {task.number} could not be played, and the run stops "
                f"without a score: {run_failed(error)}"
            ) from error
        seconds = getattr(error, "seconds", time.perf_counter() - started)
        episode = Episode(score=0, seconds=seconds, reason=reason(error))
        return Outcome(episode, stopped, None if stopped else traceback)
