"""The training loop: learn, validate, checkpoint."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dt_gym.console import note, progress
from dt_gym.envs.penalties import Penalties
from dt_gym.errors import BadInput
from dt_gym.experiments.history import training_validation, write_history
from dt_gym.experiments.validation import Validation
from dt_gym.files import PathLike
from dt_gym.methods.identity import Identity
from dt_gym.methods.loading import load
from dt_gym.methods.options import PlayOptions
from dt_gym.pictures.curves import draw_curve

from .agent import Policy
from .config import Config
from .environments import faults_of_variant, find_wrap, variant_of
from .learners.base import Events, Learner, Tensors, diverged
from .mix import validated
from .options import configure, cores, joined, with_code
from .run_folder import History, RunFolder

CHECKPOINTS = 25
MAX_CHECKPOINT_INTERVAL_S = 30.0


def train(
    out: PathLike,
    resume: bool = False,
    *,
    algo: str | None = None,
    actions: str | None = None,
    policy: str | None = None,
    shield: bool | None = None,
    prices: bool | None = None,
    steps: int | None = None,
    seed: int | None = None,
    width: int | None = None,
    learning_rate: float | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    imitate: str | None = None,
    imitate_episodes: int | None = None,
    start: str | None = None,
    vary: bool | None = None,
    mix: bool | None = None,
    wide: float | None = None,
    across: Sequence[str] | None = None,
    wrap: Callable[[Any], Any] | str | None = None,
    env_class: type | str | None = None,
    environment: dict[str, Any] | None = None,
    jobs: int = 1,
    **settings: Any,
) -> dict[str, Any]:
    """Train an agent into a folder that `evaluate` accepts, and return its best validation.

    An option that is None has its default, or on resuming the run's own value. One that the
    algorithm cannot use is refused.

    - `out`: the run's folder, which must be new or empty.
    - `resume`: go on with the run in `out`. Only `steps` and `jobs` may differ from its own.
    - `algo`: the algorithm, "ppo" by default. docs/training.md lists them.
    - `actions`: "raw", "targets" or "pick"; by default the first that the algorithm takes.
    - `policy`: the network of a Stable-Baselines3 learner: "shared" (the default), "mlp" or
      "independent".
    - `shield`: whether raw actions are made safe, as they are by default except for "lagrangian"
      and with `env_class`.
    - `prices`: for "ppo" with `shield=False`: replace the fixed penalties by adaptive prices.
    - `steps`: the environment steps in all; each algorithm has its default.
    - `seed`: the training seed, 0 by default.
    - `width`: the hidden units for each device.
    - `learning_rate`: the algorithm's hyperparameter of that name.
    - `hyperparameters`: any of the algorithm's, by name. `dt-gym train --hyperparameters` lists
      them.
    - `imitate`: a method whose plans the policy learns first.
    - `imitate_episodes`: how many plans, 300 by default.
    - `start`: a shipped agent or a run's folder, whose weights the training starts from.
    - `vary`: give some episodes less energy, fewer blocks or more slots.
    - `mix`: train and validate on a broad mix of settings, in place of a scenario.
    - `wide`: the share of episodes, from 0 to 1, whose settings are drawn from wide ranges.
    - `across`: scenarios that share the episodes evenly.
    - `wrap`: a function, or its `file.py:function`, that returns a Gymnasium environment inside
      wrappers of the observation or the reward. `evaluate` then plays the run inside them.
    - `env_class`: a subclass of `PlainEnv`, or its `file.py:Class`, to train and validate in.
    - `environment`: keyword arguments of `DigitalTwin-v0`, such as `{"scenario": "crowded"}`, and
      the settings that `env_class` adds.
    - `jobs`: the cores to use, or -1 for all. The result is the same on any number.
    - `settings`: the same as `environment`, given as keywords.
    """
    rate = {} if learning_rate is None else {"learning_rate": learning_rate}
    options: dict[str, Any] = {
        **{"algo": algo, "actions": actions, "policy": policy, "shield": shield, "prices": prices},
        **{"steps": steps, "seed": seed, "width": width, "wrap": wrap, "env_class": env_class},
        **{"imitate": imitate, "imitate_episodes": imitate_episodes, "start": start},
        **{"vary": vary, "mix": mix, "wide": wide, "across": across},
        "hyperparameters": joined("hyperparameters", hyperparameters, rate),
        "environment": joined("environment", environment, settings),
    }
    options = {name: value for name, value in options.items() if value is not None}
    folder, trace = RunFolder(out), options.get("environment", {}).get("trace")
    with folder.claimed():
        config, code = configure(folder, options, resume)
        return _run(folder, config, code, cores(config, jobs), trace)


def _run(
    folder: RunFolder, config: Config, code: dict[str, Any], jobs: int, trace: Any
) -> dict[str, Any]:
    state, history = folder.checkpoint()
    if config.imitate and not history:
        load(config.imitate)  # To refuse a wrong name before any long work.
    with folder.storing_trace(trace, config):
        config, fingerprint = with_code(folder, config, code)
        events = Events(folder.path / "tensorboard")
        environments, variant = validated(config), variant_of(config)
        validation = training_validation(
            folder.path,
            environments,
            config.total_steps,
            not config.mix,
            variant,
            config.env_class,
        )
        steps_done = history[-1]["steps"] if history else 0
        learner = config.algorithm.learner(config, steps_done, jobs, events)
        identity = Identity(seed=config.seed, recipe=config.recipe)
        validate = partial(_validate, config, validation, find_wrap(config.wrap))
        if fingerprint:
            identity = fingerprint.identity(identity)
            validate(learner.weights())  # So that faulty code fails while the folder is empty.
    if history:
        try:
            learner.restore(state)
        except (KeyError, RuntimeError, ValueError):
            raise BadInput(f"{folder.checkpoint_file}: does not fit run.json; start anew") from None
        note(f"resuming at step {learner.steps:,}")
        has_penalties = config.environment.keys() & Penalties.model_fields.keys()
        if variant and has_penalties and not validation.draws[0].env_class:
            note(
                "dt-gym 0.2 validated this run under its own penalties, but the default ones hold "
                "from here on; the returns before and after this step do not compare"
            )
    folder.save_config(config, fingerprint)
    with progress(f"training {config.algo}", config.total_steps) as done:
        checkpoints = _Checkpoints(
            learner, config, identity, folder, validation, validate, history, events, done
        )
        try:
            checkpoints.record()
            if learner.steps < config.total_steps:
                with faults_of_variant(variant):
                    learner.learn(config.total_steps, checkpoints.between_updates)
                checkpoints.record()
        except KeyboardInterrupt:
            note(f"interrupted; go on with: dt-gym train --out {folder.path} --resume")
            raise
        finally:
            events.close()
            draw_curve(history, folder.path / "curve.png")
    best = {name: value for name, value in checkpoints.best.items() if name != "episodes"}
    last = {name: history[-1].get(name) for name in ("steps", "seconds")}
    return {"run": str(folder.path), **best, **last, "best_at": best["steps"]}


def _validate(
    config: Config, validation: Validation, wrap: Any, weights: Tensors
) -> dict[str, Any]:
    """Return a point of the history. Its return is never the one that `wrap` pays."""
    policy = Policy(config, weights)
    if config.has_user_code:
        return validation.measure(policy.__call__, PlayOptions(wrap=wrap, **config.playing))
    return validation.measure_in_batch(policy, **config.playing)


@dataclass
class _Checkpoints:
    """Validates the learner from time to time, and saves the run."""

    learner: Learner
    config: Config
    identity: Identity
    folder: RunFolder
    validation: Validation
    validate: Callable[[Tensors], dict[str, Any]]
    history: History
    events: Events
    done: Callable[[int], None]
    saved_at: float = field(default_factory=time.monotonic)

    @property
    def best(self) -> dict[str, Any]:
        """The validation whose weights are kept. In a class with no bound, the return decides."""
        by_score = not self.config.env_class or self.validation.draws[0].has_own_bound
        names = ("score", "return") if by_score else ("return",)
        return max(self.history, key=lambda point: [point[name] for name in names])

    def between_updates(self) -> None:
        steps, total = self.learner.steps, self.config.total_steps
        self.done(min(steps, total))
        due = steps >= self.history[-1]["steps"] + total / CHECKPOINTS
        if due or time.monotonic() > self.saved_at + MAX_CHECKPOINT_INTERVAL_S:
            self.record()

    def record(self) -> None:
        steps, history = int(self.learner.steps), self.history
        self.done(min(steps, self.config.total_steps))
        weights = self.learner.weights()
        if not history or history[-1]["steps"] < steps:
            if not all(np.isfinite(layer).all() for layer in weights.values()):
                raise diverged(steps)
            point = {"steps": steps, "seconds": self._seconds_of_learning()}
            measured, own = self.validate(weights), self.learner.report()
            history.append({**point, **measured, **own})
            self.folder.save_checkpoint(self.learner.state(), history)
            self._report(steps, measured, own)
        # These two files follow from the checkpoint, and are also written on resuming. So nothing
        # is lost if the process is killed between the writes.
        write_history(self.folder.path, history, self.validation, self.config.recipe, self.identity)
        if self.best is history[-1]:
            self.folder.save_weights(weights)
        self.saved_at = time.monotonic()

    def _seconds_of_learning(self) -> float | None:
        """Return the wall time so far without validation; None in an older run that kept none."""
        if not self.history:
            return 0.0
        before = self.history[-1].get("seconds")
        return None if before is None else float(before + time.monotonic() - self.saved_at)

    def _report(self, steps: int, measured: Mapping[str, Any], own: Mapping[str, Any]) -> None:
        for group, values in (("validation", measured), ("train", own)):
            self.events.add({f"{group}/{name}": value for name, value in values.items()}, steps)
        parts = [f"feasible {measured['feasible']:.0%}", f"return {measured['return']:.3f}"]
        if measured["gap"] is not None:
            parts.insert(0, f"gap {measured['gap']:.1%}")
        elif measured.get("objective") is not None:
            parts.insert(0, f"objective {measured['objective']:.4g}")
        note(f"step {steps:>10,}: {', '.join(parts)}")
