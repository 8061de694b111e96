"""The training loop: learn, validate, checkpoint."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from joblib import cpu_count

from dt_gym.console import note, progress
from dt_gym.envs.setup import sampler_for
from dt_gym.errors import BadInput
from dt_gym.files import PathLike
from dt_gym.methods.loading import load

from .agent import Policy
from .config import IMITATED_EPISODES, Config
from .curve import draw_curve
from .events import Events
from .evolution import Evolution
from .reinforce import Reinforce
from .run_folder import History, RunFolder, Tensors
from .validation import Validation

CHECKPOINTS = 25
MAX_CHECKPOINT_INTERVAL_S = 30.0


class Learner(Protocol):
    """What the loop needs of an algorithm."""

    @property
    def steps(self) -> int:
        """The environment steps so far."""

    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Learn, and call `between` whenever an update is complete."""

    def weights(self) -> Tensors:
        """Return the weights that it takes to play."""

    def state(self) -> Tensors:
        """Return what it takes to go on learning."""

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned; raise KeyError, ValueError or RuntimeError if it is unfit."""


def train(out: PathLike, resume: bool = False, *, jobs: int = 1, **settings: Any) -> dict[str, Any]:
    """Train into the folder `out` with the fields of `Config`; return the best validation.

    With `resume`, the folder's own settings hold, and only `steps` may differ from them.
    es and reinforce run on `jobs` cores, or all for -1, with the same result on any number.
    """
    folder, trace = RunFolder(out), None
    if isinstance(environment := settings.get("environment"), dict):
        _require_storable(environment)
        if (trace := environment.get("trace")) is not None:
            settings["environment"] = environment | {"trace": folder.trace_path(trace, resume)}
    if resume:
        config = _resumed(folder, settings)
    else:
        config = Config(**settings)
        folder.require_unused()
        if config.imitate_episodes != IMITATED_EPISODES and not config.imitate:
            note("--imitate-episodes has no effect without --imitate")
    make_learner = _learner_for(config, jobs)
    state, history = folder.checkpoint()
    if config.imitate and not history:
        load(config.imitate)
    with folder.keeping(trace, config):
        validation, events = Validation(config), Events(folder.path / "tensorboard")
        learner = make_learner(history[-1]["steps"] if history else 0, events)
    if history:
        try:
            learner.restore(state)
        except (KeyError, RuntimeError, ValueError):
            raise BadInput(f"{folder.checkpoint_file}: does not fit run.json; start anew") from None
        note(f"resuming at step {learner.steps:,}")
    folder.save_config(config)
    with progress(f"training {config.algo}", config.total_steps) as done:
        watcher = _Watcher(learner, config, folder, validation, history, events, done)
        try:
            watcher.validate()
            if learner.steps < config.total_steps:
                learner.learn(config.total_steps, watcher.between_updates)
                watcher.validate()
        except KeyboardInterrupt:
            note(f"interrupted; go on with: dt-gym train --out {folder.path} --resume")
            raise
        finally:
            events.close()
            draw_curve(history, folder.path / "curve.png")
    best = max(history, key=_merit)
    return {
        "run": str(folder.path),
        **best,
        "steps": history[-1]["steps"],
        "best_at": best["steps"],
    }


def _learner_for(config: Config, jobs: int) -> Callable[[int, Events], Learner]:
    """Return what makes the learner at a step, having refused what would keep it from running."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not (jobs >= 1 or jobs == -1):
        raise BadInput(f"jobs is {jobs!r}; give a number of cores, or -1 for all")
    if not config.direct:
        if jobs != 1:
            raise BadInput(
                f"{config.algo} trains on one core; leave out --jobs, or use --algo reinforce"
            )
        from .gradient import Gradient

        return lambda steps, events: Gradient(config, steps, events)

    def direct(steps: int, _: Events) -> Learner:
        kind = Evolution if config.algo == "es" else Reinforce
        learner = kind(config, cpu_count() if jobs == -1 else jobs)
        learner.steps = steps
        return learner

    return direct


def _require_storable(environment: dict[str, Any]) -> None:
    """Refuse what the environment does, in its words, and then what `run.json` cannot hold."""
    sampler_for(environment)
    for name in filter(lambda name: callable(environment[name]), environment):
        raise BadInput(
            f"{name} is a function, which a run folder cannot store; train on gym.make_vec "
            "through dt_agents.vec_env.SB3VecEnv"
        )


def _resumed(folder: RunFolder, settings: dict[str, Any]) -> Config:
    saved = folder.config()
    if isinstance(trace := saved.environment.get("trace"), str):
        saved = saved.replace(environment=saved.environment | {"trace": os.path.abspath(trace)})
    # Said first, as another algorithm would be refused for the saved actions.
    if settings.get("algo", saved.algo) != saved.algo:
        raise _differs(folder, "algo", saved.algo, settings["algo"])
    config = saved.replace(**settings)
    for name, value in config:
        if name != "steps" and value != getattr(saved, name):
            raise _differs(folder, name, getattr(saved, name), value)
    return config


def _differs(folder: RunFolder, name: str, saved: Any, given: Any) -> BadInput:
    return BadInput(
        f"{folder.path}: was trained with {name} = {saved!r}, not {given!r}; resume without that "
        "option, or start a new run"
    )


def _merit(point: dict[str, Any]) -> tuple[float, float]:
    return point["score"], point["return"]


@dataclass
class _Watcher:
    """Validates and saves."""

    learner: Learner
    config: Config
    folder: RunFolder
    validation: Validation
    history: History
    events: Events
    done: Callable[[int], None]
    saved_at: float = 0.0

    def between_updates(self) -> None:
        steps, total = self.learner.steps, self.config.total_steps
        self.done(min(steps, total))
        due = steps >= self.history[-1]["steps"] + total / CHECKPOINTS
        if due or time.monotonic() > self.saved_at + MAX_CHECKPOINT_INTERVAL_S:
            self.validate()

    def validate(self) -> None:
        steps, history = int(self.learner.steps), self.history
        self.done(min(steps, self.config.total_steps))
        weights = self.learner.weights()
        if not history or history[-1]["steps"] < steps:
            point = {"steps": steps, **self.validation(Policy(self.config, weights))}
            history.append(point)
            self.folder.save_checkpoint(self.learner.state(), history)
            self._report(point)
        # After the checkpoint and on resuming too, so that a kill between the two loses nothing.
        if max(history, key=_merit) is history[-1]:
            self.folder.save_weights(weights)
        self.saved_at = time.monotonic()

    def _report(self, point: dict[str, Any]) -> None:
        values = {f"validation/{name}": value for name, value in point.items() if name != "steps"}
        self.events.add(values, point["steps"])
        gap = "none" if point["gap"] is None else f"{point['gap']:.1%}"
        note(
            f"step {point['steps']:>10,}: gap {gap}, feasible {point['feasible']:.0%}, "
            f"return {point['return']:.3f}"
        )
