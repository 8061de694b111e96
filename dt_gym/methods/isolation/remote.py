"""A method that runs in worker processes, so that a hang or a crash costs one episode."""

import copy
import math
import os
import platform
import time
import uuid
from typing import Any

import cloudpickle
from gymnasium.error import Error as GymnasiumError

from ...console import note
from ...errors import DtGymError, RunFailed, Stopped
from ...model.instance import Instance
from ...model.limits import Limits
from ...model.plan import Plan
from ..adapters.stand_in import KnownLimits
from ..adapters.views import was_shielded
from ..description import Description
from ..failures import blame_method, reason, run_failed, with_grace
from ..loading import is_built_in as is_built_in
from ..options import Options
from ..player import Attempt, Player
from . import worker_main
from .processes import WorkerPool
from .worker_main import Unsendable

LOADING_S = 60
"""Under any limit, the time that a worker has to import and build a user's method."""


def _light(method: Any) -> Any:
    """Return a Stable-Baselines3 model without its buffers, open logs and running environments."""
    if not hasattr(method, "get_vec_normalize_env") or isinstance(method, type):
        return method
    model = copy.copy(method)
    for name in vars(model).keys() & {"env", "_logger", "replay_buffer", "rollout_buffer"}:
        setattr(model, name, None)
    return model


class RemotePlayer:
    """Does what a `Player` does, in the workers of a pool. It can be sent to a cluster."""

    def __init__(
        self,
        method: Any,
        options: Options,
        pool: WorkerPool,
        description: Description | None = None,
    ) -> None:
        try:
            self._packed = cloudpickle.dumps((_light(method), options, os.getcwd()))
        except Exception as error:
            raise Unsendable(reason(error)) from None
        self._pool, self._key = pool, uuid.uuid4().hex
        self._trusted = is_built_in(method) and options.wrap is None
        self._tenant = "built in" if self._trusted and not options.sealed else self._key
        # Without the user's objects, which only a worker may unpack.
        self._options = Options(
            time_limit_s=options.time_limit_s,
            step_limit_s=options.step_limit_s,
            sealed=options.sealed,
            penalties=options.penalties,
        )
        self._fitted: dict[int, Description] = {}
        self._digests = description and description.digests
        self._files: dict[str, tuple[str, str]] | None = None
        self._name = os.fspath(method) if isinstance(method, str | os.PathLike) else "the method"
        self.description: Description = description or _Call(self).run(worker_main.describe)

    def fit(self, limits: Limits) -> Description:
        """Return how the policy plays with this many devices, or refuse it if it cannot."""
        devices = len(limits.energy_j)
        if self.description.needs_fitting and devices not in self._fitted:
            self._fitted[devices] = _Call(self).run(worker_main.fit, KnownLimits.of(limits))
        return self._fitted.get(devices, self.description)

    def attempt(self, instance: Instance, *, episode: int = 0) -> Attempt:
        """Run an episode. A planner that has to be stopped hands in the last plan it offered."""
        options, call = self._options, _Call(self)
        if self.description.foresight:
            try:
                return call.run(worker_main.attempt, instance.replace(loss_draws=None), episode)  # type: ignore[no-any-return]
            except Stopped:
                if call.offered is None or not call.overdue:
                    raise
                return Attempt(call.offered, time.perf_counter() - call.started)
        if not options.sealed and options.step_limit_s is None:
            return call.run(worker_main.attempt, instance, episode)  # type: ignore[no-any-return]
        from ..hidden_episode import HiddenEpisode

        # The call keeps the time, from when the worker is ready.
        call.hidden = HiddenEpisode(
            instance, self.fit(instance), Options(penalties=options.penalties)
        )
        seconds = call.run(worker_main.play, KnownLimits.of(instance), episode)
        return Attempt(call.hidden.plan(), seconds)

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
    """The parent's side of one call: its clocks, and the answers to the worker."""

    def __init__(self, remote: RemotePlayer) -> None:
        self._remote = remote
        self.hidden: Any = None
        self.offered: Plan | None = None
        self.started, self.overdue, self._heard = 0.0, False, False
        self._deadlines: dict[str, tuple[float, float]] = {}

    def run(self, function: Any, *arguments: Any) -> Any:
        task = (worker_main.guarded, function, self._remote._key, *arguments)
        output = self._output(task)
        if isinstance(output, Stopped) and not self._heard:
            # An idle worker may have ended since its last call.
            output = self._output(task)
        if not isinstance(output, DtGymError):
            return output
        if isinstance(output, Stopped) and not self._heard:
            raise RunFailed(f"a worker could not be started ({output}); use fewer jobs")
        if isinstance(output, Stopped) and self.started:
            blame_method(output)
        elif isinstance(output, Stopped) and function in (worker_main.attempt, worker_main.play):
            output = Stopped(f"while a further worker loaded it, {output}")
        # Starting a worker is not the method's time.
        vars(output)["seconds"] = time.perf_counter() - self.started if self.started else 0.0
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
        return min(self._deadlines.values(), default=[math.inf])[0] - time.perf_counter()

    def _start(self, name: str, limit_s: float | None) -> None:
        if limit_s is not None:
            self._deadlines[name] = time.perf_counter() + with_grace(limit_s), limit_s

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
            self.started = time.perf_counter()
            self._start("time", options.time_limit_s)
            self._start("step", options.step_limit_s if self.hidden else None)
        elif kind == "offer":
            (self.offered,) = arguments
        elif kind == "episode":
            try:
                answer = self.hidden.answer(*arguments)
            except (DtGymError, GymnasiumError) as error:
                return error
            if arguments[0] == "step":
                self._start("step", options.step_limit_s)
            return answer
        return None


def make_player(
    method: Any,
    options: Options,
    pool: WorkerPool | None,
    must: str = "",
    known: Description | None = None,
) -> Player | RemotePlayer:
    """Return the method loaded in a worker of `pool`, or else here.

    An object that cannot be sent runs here, unless `must` names what cannot do without a worker.
    """
    asked = options.shield or options.wrap is not None or hasattr(method, "shield")
    if not asked and not isinstance(method, type) and was_shielded(method):
        note("the model's environment has a shield, but it is scored without; give shield=True")
    if pool is not None:
        try:
            return RemotePlayer(method, options, pool, known)
        except Unsendable as error:
            cause = f"the method cannot be sent to a worker ({error})"
            if must:
                raise Unsendable(
                    f"{cause}, as {must} needs; name it, and any wrap, as file.py:object"
                ) from None
            note(f"{cause}, so it runs in this process, where nothing can stop it")
    return Player(method, options)
