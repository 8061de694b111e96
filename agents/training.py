"""The training loop: learn, validate, checkpoint."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dt_gym.console import note, progress
from dt_gym.envs.setup import sampler_for
from dt_gym.errors import BadInput, needs_extra
from dt_gym.files import PathLike
from dt_gym.methods.loading import load

with needs_extra("rl", "training"):
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import configure

from . import algorithms, checkpoint
from .agent import Policy
from .config import Config
from .curve import draw_curve
from .imitation import imitate
from .policies import actor_of
from .run_folder import History, RunFolder
from .validation import Validation

CHECKPOINTS = 25
MAX_CHECKPOINT_INTERVAL_S = 30.0


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are so small that a second thread halves the speed."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@_one_thread()
def train(out: PathLike, resume: bool = False, **settings: Any) -> dict[str, Any]:
    """Train into the folder `out` with the fields of `Config`; return the best validation.

    With `resume`, the folder's own settings hold, and only `steps` may differ from them.
    """
    folder = RunFolder(out)
    if isinstance(environment := settings.get("environment"), dict):
        _require_storable(environment)
    if resume:
        config = _resumed(folder, settings)
    else:
        config = Config(**settings)
        folder.require_unused()
    state, history = folder.checkpoint()
    if config.imitate and not history:
        load(config.imitate)
    validation = Validation(config)
    steps_done = history[-1]["steps"] if history else 0
    model = algorithms.build(config, validation.settings, steps_done)
    if history:
        try:
            checkpoint.restore(model, state)
        except (RuntimeError, ValueError):
            raise BadInput(f"{folder.checkpoint_file}: does not fit run.json; start anew") from None
        note(f"resuming at step {steps_done:,}")
    folder.save_config(config)
    if config.imitate and not history:
        imitate(actor_of(model.policy), config)
    model.set_logger(configure(str(folder.path / "tensorboard"), ["tensorboard"]))
    with progress(f"training {config.algo}", config.total_steps) as done:
        watcher = _Watcher(model, config, folder, validation, history, done)
        try:
            watcher.validate()
            if steps_done < config.total_steps:
                model.learn(config.total_steps - steps_done, watcher, reset_num_timesteps=False)
                watcher.validate()
        except KeyboardInterrupt:
            note(f"interrupted; go on with: dt-gym train --out {folder.path} --resume")
            raise
        finally:
            model.logger.close()
            draw_curve(history, folder.path / "curve.png")
    best = max(history, key=_merit)
    return {
        "run": str(folder.path),
        **best,
        "steps": history[-1]["steps"],
        "best_at": best["steps"],
    }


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
    config = saved.replace(**settings)
    for name, value in config:
        if name != "steps" and value != getattr(saved, name):
            raise BadInput(
                f"{folder.path}: was trained with {name} = {getattr(saved, name)!r}, not "
                f"{value!r}; resume without that option, or start a new run"
            )
    return config


def _merit(point: dict[str, Any]) -> tuple[float, float]:
    return point["score"], point["return"]


class _Watcher(BaseCallback):
    """Validates and saves between rollouts, when the latest update is complete."""

    def __init__(
        self,
        model: BaseAlgorithm,
        config: Config,
        folder: RunFolder,
        validation: Validation,
        history: History,
        done: Callable[[int], None],
    ) -> None:
        super().__init__()
        self.model, self.config, self.folder = model, config, folder
        self.validation, self.history, self.done = validation, history, done
        self.saved_at = time.monotonic()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        self.done(steps)
        due = steps >= self.history[-1]["steps"] + self.config.total_steps / CHECKPOINTS
        if due or time.monotonic() > self.saved_at + MAX_CHECKPOINT_INTERVAL_S:
            self.validate()

    def validate(self) -> None:
        steps, history = self.model.num_timesteps, self.history
        self.done(min(steps, self.config.total_steps))
        weights = checkpoint.actor_weights(self.model)
        if not history or history[-1]["steps"] < steps:
            point = {"steps": steps, **self.validation(Policy(self.config, weights))}
            history.append(point)
            self.folder.save_checkpoint(checkpoint.learner_state(self.model), history)
            self._report(point)
        # After the checkpoint and on resuming too, so that a kill between the two loses nothing.
        if max(history, key=_merit) is history[-1]:
            self.folder.save_weights(weights)
        self.saved_at = time.monotonic()

    def _report(self, point: dict[str, Any]) -> None:
        for name, value in point.items():
            if name != "steps" and value is not None:
                self.model.logger.record(f"validation/{name}", value)
        self.model.logger.dump(point["steps"])
        gap = "none" if point["gap"] is None else f"{point['gap']:.1%}"
        note(
            f"step {point['steps']:>10,}: gap {gap}, feasible {point['feasible']:.0%}, "
            f"return {point['return']:.3f}"
        )
