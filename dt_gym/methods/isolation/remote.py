"""A method that runs in worker processes, so that a hang or a crash costs one episode."""

import linecache
import math
import os
import platform
import re
import uuid
from typing import Any

import cloudpickle
from gymnasium.error import Error as GymnasiumError

from ... import clock
from ...console import note
from ...errors import BadInput, DtGymError, RunFailed, Stopped
from ...model.instance import Instance
from ...model.limits import Limits
from ...model.plan import Plan
from ...variants.variant import Variant, VariantError
from ..adapters import sb3
from ..adapters.stand_in import KnownLimits
from ..attempt import Attempt
from ..failures import blame_method, reason, run_failed, with_grace
from ..identity import Description
from ..loading import is_built_in
from ..options import PlayOptions
from ..player import Player
from ..stepping import HiddenEpisode, replayed
from . import worker_main
from .processes import WorkerPool
from .worker_main import Unsendable

LOADING_S = 60
"""Under any limit, the time that a worker has to import and build a user's method."""


class RemotePlayer:
    """Does what a `Player` does, in the workers of a pool. It can be sent to a cluster."""

    def __init__(self, method: Any, options: PlayOptions, pool: WorkerPool) -> None:
        try:
            self._packed = cloudpickle.dumps(
                (sb3.without_training_state(method), options, os.getcwd())
            )
        except Exception as error:
            raise Unsendable(reason(error)) from None
        self._pool, self._key = pool, uuid.uuid4().hex
        self._trusted = is_built_in(method) and options.wrap is None
        self._tenant = "built in" if self._trusted and not options.sealed else self._key
        # A copy of the options without the user's objects, which only a worker may unpack.
        self._options = PlayOptions(
            time_limit_s=options.time_limit_s,
            step_limit_s=options.step_limit_s,
            sealed=options.sealed,
            penalties=options.penalties,
        )
        self._fitted: dict[tuple[int, int, Variant | None], Description] = {}
        self._digests: tuple[Any, ...] | None = None
        self._files: dict[str, tuple[str, str]] | None = None
        self._name = os.fspath(method) if isinstance(method, str | os.PathLike) else "the method"
        self.description: Description = _Call(self).run(worker_main.describe)

    def fit(self, limits: Limits, variant: Variant | None = None) -> Description:
        """Return how the method plays at this size, or refuse it if it cannot."""
        if self.description.decides and self._options.sealed and not self._trusted:
            raise BadInput("it is handed the environment, so it cannot play a sealed run")
        if variant is None and not self.description.needs_fitting:
            return self.description
        key = len(limits.energy_j), len(limits.accuracy), variant
        if key not in self._fitted:
            self._fitted[key] = _Call(self, variant).run(worker_main.fit, KnownLimits.of(limits))
        return self._fitted[key]

    def attempt(
        self, instance: Instance, *, episode: int = 0, variant: Variant | None = None
    ) -> Attempt:
        """Play an episode. A planner that has to be stopped hands in the last plan it offered."""
        options, how = self._options, self.fit(instance, variant)
        if how.foresight and not how.decides:
            # The plan is played in the variant here, as the planner must not get `loss_draws`.
            made = self._plan(instance, episode)
            return replayed(made, instance, variant, episode, options.penalties)
        call = _Call(self, variant)
        if how.decides or (not options.sealed and options.step_limit_s is None):
            return call.run(worker_main.attempt, instance, episode)  # type: ignore[no-any-return]
        # The episode gets no time limit of its own: the call keeps it, once the worker is ready.
        untimed = PlayOptions(penalties=options.penalties)
        call.hidden = HiddenEpisode(instance, how, untimed, variant, episode)
        seconds, said = call.run(worker_main.play, KnownLimits.of(instance), episode)
        return call.hidden.finished(seconds, said)

    def _plan(self, instance: Instance, episode: int) -> Attempt:
        call = _Call(self)
        try:
            return call.run(worker_main.attempt, instance.replace(loss_draws=None), episode)  # type: ignore[no-any-return]
        except Stopped:
            if call.offered is None or not call.overdue:
                raise
            return Attempt(call.offered, clock.now() - call.started)

    def _require_same(self, digests: tuple[Any, ...], files: dict[str, tuple[str, str]]) -> None:
        """Refuse a worker that has loaded other code than the first one did."""
        self._digests = self._digests or digests
        self._files = first = files if self._files is None else self._files
        other = [
            path for name, (path, own) in files.items() if first.get(name, ("", own))[1] != own
        ]
        if other or digests != self._digests:
            what = ", ".join(other) or f"{self._name} or its wrap"
            raise RunFailed(
                f"a worker on {platform.node()} has another copy of {what}; give every machine "
                "the same files, and leave them alone during the run"
            )


class _Call:
    """The parent's side of one call to a worker: it keeps the deadlines and answers the worker."""

    def __init__(self, remote: RemotePlayer, variant: Variant | None = None) -> None:
        self._remote, self._variant = remote, variant
        self.hidden: HiddenEpisode | None = None
        self._stopped_at: float | None = None
        self.offered: Plan | None = None
        self.started, self.overdue, self._heard = 0.0, False, False
        self._deadlines: dict[str, tuple[float, float]] = {}

    def run(self, function: Any, *arguments: Any) -> Any:
        """Return what a function of `worker_main` returns in a worker, or raise its error."""
        task = (
            worker_main.guarded,
            function,
            self._remote._key,
            _packed(self._variant),
            *arguments,
        )
        output = self._output(task)
        if isinstance(output, Stopped) and not self._heard:
            # An idle worker may have ended since its last call.
            output = self._output(task)
        if not isinstance(output, DtGymError):
            return output
        if isinstance(output, VariantError) and self._variant:
            raise VariantError(_with_source(str(output), self._variant))
        if isinstance(output, Stopped) and not self._heard:
            raise RunFailed(f"a worker could not be started ({output}); use fewer jobs")
        if isinstance(output, Stopped) and self.started:
            blame_method(output)
        elif isinstance(output, Stopped) and function in (worker_main.attempt, worker_main.play):
            output = Stopped(f"while a further worker loaded it, {output}")
        # Starting a worker is not the method's time.
        vars(output)["seconds"] = clock.now() - self.started if self.started else 0.0
        raise output

    def _output(self, task: tuple[Any, ...]) -> Any:
        remote = self._remote
        try:
            with remote._pool.worker(remote._tenant) as worker:
                return worker.call(task, self._serve, self.left_s)
        except TimeoutError:
            name = min(self._deadlines, key=self._deadlines.__getitem__)
            self.overdue = True
            return Stopped(f"passed the {name} limit of {self._deadlines[name][1]:g} s")
        except Stopped as error:
            return error
        except (OSError, MemoryError) as error:
            raise run_failed(error) from error

    def left_s(self) -> float:
        if self._stopped_at is not None:
            return math.inf
        return min(self._deadlines.values(), default=[math.inf])[0] - clock.now()

    def _start(self, name: str, limit_s: float | None) -> None:
        if limit_s is not None:
            self._deadlines[name] = clock.now() + with_grace(limit_s), limit_s

    def _follow_clock(self, is_stopped: bool) -> None:
        """Postpone the deadlines by the time for which the worker's clock stands still."""
        if is_stopped:
            self._stopped_at = clock.now()
        elif self._stopped_at is not None:
            pause_s, self._stopped_at = clock.now() - self._stopped_at, None
            self.started += pause_s
            for name, (deadline, limit_s) in self._deadlines.items():
                self._deadlines[name] = deadline + pause_s, limit_s

    def _serve(self, kind: str, *arguments: Any) -> Any:
        remote, options = self._remote, self._remote._options
        self._heard = True
        if kind in ("method", "fitting"):
            if (options.time_limit_s or options.step_limit_s) and not remote._trusted:
                self._start("loading", max(LOADING_S, options.time_limit_s or 0))
            return remote._packed if kind == "method" else None
        if kind == "loaded":
            self._deadlines.clear()
            remote._require_same(*arguments)
        elif kind == "started":
            self.started = clock.now()
            self._start("time", options.time_limit_s)
            self._start("step", options.step_limit_s if self.hidden else None)
        elif kind == "clock":
            self._follow_clock(*arguments)
        elif kind == "offer":
            (self.offered,) = arguments
        elif kind == "episode" and self.hidden:
            try:
                answer = self.hidden.answer(*arguments)
            except (DtGymError, GymnasiumError) as error:
                return error
            if arguments[0] == "step":
                self._start("step", options.step_limit_s)
            return answer
        return None


def _packed(variant: Variant | None) -> bytes | None:
    """Return a variant as bytes, which also hold a class that was defined in a notebook."""
    if variant is None:
        return None
    try:
        return cloudpickle.dumps(variant)  # type: ignore[no-any-return]
    except Exception as error:
        raise RunFailed(
            f"{variant.name} cannot be sent to a worker ({reason(error)}); name it as file.py:Class"
        ) from None


def _with_source(message: str, variant: Variant) -> str:
    """Put the user's file and line into a worker's message about a class that was sent by value.

    Such a class, from a script or a notebook, loses the name of its file on the way.
    """
    place = re.search(r"<dynamic-code>, line (\d+), in (\w+): ", message)
    code = getattr(getattr(variant.env_class, place[2], None), "__code__", None) if place else None
    if place is None or code is None:
        return message
    line = linecache.getline(code.co_filename, int(place[1])).strip()
    return message.replace(place[0], f"{code.co_filename}, line {place[1]}, in {place[2]}: {line}")


def make_player(
    method: Any, options: PlayOptions, pool: WorkerPool | None, must: str = ""
) -> Player | RemotePlayer:
    """Return the method loaded in a worker of `pool`, or else here.

    An object that cannot be sent to a worker runs here. It is refused instead if `must` is given,
    which names what needs the worker, such as a sealed run.
    """
    asked = options.shield or options.wrap is not None or hasattr(method, "shield")
    if not asked and sb3.was_shielded(method):
        note("the model's environment has a shield, but it is scored without; give shield=True")
    if pool is not None:
        try:
            return RemotePlayer(method, options, pool)
        except Unsendable as error:
            cause = f"the method cannot be sent to a worker ({error})"
            if must:
                raise Unsendable(
                    f"{cause}, as {must} needs; name it, and any wrap, as file.py:object"
                ) from None
            note(f"{cause}, so it runs in this process, where nothing can stop it")
    return Player(method, options)
