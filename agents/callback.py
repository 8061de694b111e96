"""A Stable-Baselines3 callback that records a learning curve for `dt_gym.curves`."""

from typing import Any

from gymnasium import ActionWrapper, ObservationWrapper

from dt_gym.envs.plain import PlainEnv
from dt_gym.errors import BadInput, needs_extra
from dt_gym.experiments.output import require_count
from dt_gym.experiments.recording import EPISODES, curve_recorder
from dt_gym.files import PathLike
from dt_gym.methods.adapters.views import View, was_shielded

with needs_extra("rl", "the Stable-Baselines3 callback"):
    from stable_baselines3.common.callbacks import BaseCallback

POINTS = 25


class CurveCallback(BaseCallback):
    """Validates a model between its updates, and writes the history that `dt_gym.curves` reads.

    Give it to `model.learn(steps, callback=...)`. The settings, the kind of actions, the shield
    and any `VecNormalize` are those of the model's environment when learning starts. A model
    that normalises is not validated at step 0.

    - `out`: the run's folder.
    - `every`: the steps between validations; by default a 25th of those of `learn`.
    - `name`, `episodes`, `resume`, `overwrite`: as for `dt_gym.curve_recorder`.
    - `wrap`: a function that puts the wrappers of training around an environment. It is needed
      for any wrapper that changes observations or actions. `normalize`, `per_device`, `shield` and
      `actions` are also as for `dt_gym.evaluate`.
    - `environment`: keywords of `DigitalTwin-v0`, to validate on in place of those of training.
    """

    def __init__(
        self,
        out: PathLike,
        *,
        name: str | None = None,
        every: int | None = None,
        episodes: int = EPISODES,
        resume: bool = False,
        overwrite: bool = False,
        shield: bool | None = None,
        actions: str | None = None,
        wrap: Any = None,
        normalize: Any = None,
        per_device: bool | None = None,
        **environment: Any,
    ) -> None:
        super().__init__()
        if every is not None:
            require_count("every", every)
        self._out, self._every, self._environment = out, every, environment
        self._options: dict[str, Any] = {"name": name, "episodes": episodes, "resume": resume}
        self._options |= {"overwrite": overwrite, "shield": shield, "actions": actions}
        self._options |= {"wrap": wrap, "normalize": normalize, "per_device": per_device}
        self._record: Any = None
        self._due = 0.0

    def _on_training_start(self) -> None:
        if self._record is None:
            self._record = curve_recorder(self._out, **self._as_trained())
        steps = self.locals["total_timesteps"] - self.model.num_timesteps
        self._interval = self._every or steps / POINTS
        normalises = self.model.get_vec_normalize_env() or self._options["normalize"]
        if normalises and not self.model.num_timesteps:
            self._due = self._interval  # There are no statistics yet.
        else:
            self._validate()

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._due:
            self._validate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._validate()

    def _validate(self) -> None:
        point = self._record(self.model.num_timesteps, self.model)
        self._due = point["steps"] + self._interval
        for name in ("score", "feasible", "return"):
            self.logger.record(f"validation/{name}", point[name])

    def _as_trained(self) -> dict[str, Any]:
        """Return the recorder's keywords, with what was not given read from the environment."""
        options, env = dict(self._options), self.training_env
        *_, inmost = layers = list(View(env).layers())
        if isinstance(inmost, PlainEnv) and type(inmost) is not PlainEnv:
            raise BadInput(
                f"the callback validates in DigitalTwin-v0, not in {type(inmost).__name__}; train "
                "that class with dt_agents.training.train(env_class=...)"
            )
        for layer in layers if options["wrap"] is None and options["normalize"] is None else ():
            if isinstance(layer, ObservationWrapper | ActionWrapper):
                raise BadInput(
                    f"the model trains inside {type(layer).__name__}; give the callback wrap=, a "
                    "function that puts your wrappers around an environment"
                )
        try:
            setups, actions = env.get_attr("setup"), env.get_attr("actions", 0)[0]
            shield = env.get_attr("shield", 0)[0] or was_shielded(self.model)
        except (AttributeError, NotImplementedError):
            setups, actions, shield = [], None, False
        options["actions"] = options["actions"] or actions
        options["shield"] = shield if options["shield"] is None else options["shield"]
        if self._environment:
            return options | self._environment
        if not setups or any(one.sampler.settings != setups[0].sampler.settings for one in setups):
            raise BadInput(
                "the model's environments do not show one set of settings; give the callback "
                'those to validate on, such as scenario="paper"'
            )
        return options | {"scenario": setups[0].scenario, **setups[0].keywords}
