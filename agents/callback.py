"""A Stable-Baselines3 callback that records a learning curve for `dt_gym.curves`."""

from typing import Any

from dt_gym.console import note
from dt_gym.envs.setup import CHANGEABLE
from dt_gym.errors import BadInput, needs_extra
from dt_gym.experiments.output import require_count
from dt_gym.experiments.recording import EPISODES, Recorder
from dt_gym.files import PathLike
from dt_gym.methods.adapters.sb3 import was_shielded

from .training_episode import TrainingEpisode, env_attribute, variant_in

with needs_extra("rl", "the Stable-Baselines3 callback"):
    from stable_baselines3.common.callbacks import BaseCallback

POINTS = 25
_STEPS_BEFORE_CHECKING = 10
"""Scoring refuses a normalising wrapper that has seen fewer observations."""


class CurveCallback(BaseCallback):
    """Validates a model between its updates, and writes the history that `dt_gym.curves` reads.

    Give it to `model.learn(steps, callback=...)`. The settings, the class, the kind of actions, the
    shield and any `VecNormalize` are those of the model's environment when learning starts. A model
    that normalises is not validated at step 0.

    The callback replays the first episode of training in the validation's environment. If the model
    would see something else there, it raises `BadInput` and writes nothing.

    - `out`: the run's folder.
    - `every`: the steps between validations; by default a 25th of those of `learn`.
    - `name`, `episodes`, `resume`, `overwrite`: as for `dt_gym.curve_recorder`.
    - `wrap`: a function that puts the wrappers of training around an environment. It is needed
      for any wrapper that changes observations or actions. `normalize`, `per_device`, `shield` and
      `actions` are also as for `dt_gym.evaluate`.
    - `verbose`: 1 to print a line for each validation.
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
        verbose: int = 0,
        **environment: Any,
    ) -> None:
        super().__init__(verbose)
        if every is not None:
            require_count("every", every)
        self._run, self._every = (out, name, episodes, resume, overwrite), every
        self._options: dict[str, Any] = {"shield": shield, "actions": actions, "wrap": wrap}
        self._options |= {"normalize": normalize, "per_device": per_device}
        self._environment = environment
        self._recorder: Any = None
        self._episode: TrainingEpisode | None = None
        self._env: Any = None
        self._must_check = True
        self._due = 0.0

    def _on_training_start(self) -> None:
        if self._recorder is None:
            self._recorder = Recorder(*self._run, self._as_trained(), self.model.seed)
        is_new = not self.model.num_timesteps
        if self._env is not self.training_env:
            self._env, self._episode, self._must_check = self.training_env, None, True
        if self._must_check and not self._shows("instance"):
            note("the environment hides its episodes, so the validation cannot be checked")
            self._must_check = False
        if self._must_check and is_new:  # Otherwise the model may be in the middle of an episode.
            self._episode = TrainingEpisode(self.model)
        steps = self.locals["total_timesteps"] - self.model.num_timesteps
        self._interval = self._every or steps / POINTS
        if is_new and (self.model.get_vec_normalize_env() or self._options["normalize"]):
            self._due = self._interval  # There are no statistics yet.
        else:
            self._validate()

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._due:
            self._validate()

    def _on_step(self) -> bool:
        if not self._must_check:
            return True
        step, episode = self.locals, self._episode
        observations, ended = step["new_obs"], step["dones"][0]
        if episode and not episode.ended:
            episode.add(step.get("clipped_actions", step["actions"]), observations, ended)
        if ended and not (episode and episode.seen):
            self._episode = TrainingEpisode(self.model, observations)
        elif episode and episode.ended and self.n_calls >= _STEPS_BEFORE_CHECKING:
            self._check(episode)
        return True

    def _on_training_end(self) -> None:
        if self._must_check and self._episode and self._episode.seen:
            self._check(self._episode)
        self._validate()
        if self._must_check:
            note("no episode of training has started, so the validation could not be checked")
            self._recorder.save()

    def _validate(self) -> None:
        point = self._recorder.measure(self.model.num_timesteps, self.model, {})
        if not self._must_check:
            self._recorder.save()
        self._due = point["steps"] + self._interval
        shown = {n: point[n] for n in ("score", "feasible", "return") if point[n] is not None}
        for name, value in shown.items():
            self.logger.record(f"validation/{name}", value)
        if self.verbose:
            values = ", ".join(f"{name} {value:.3f}" for name, value in shown.items())
            note(f"{self._run[0]}: step {point['steps']:>9,}: {values}")

    def _check(self, episode: TrainingEpisode) -> None:
        """Refuse a validation that differs from training, or write the points held back so far."""
        playing, shield = self._recorder.playing, self._trains_shielded()
        if playing.shield != shield and not episode.difference(playing.replace(shield=shield)):
            note(f"the model is validated with shield={playing.shield}, unlike in training")
        elif difference := episode.difference(playing):
            raise BadInput(
                f"the validation would not show the model what training does: {difference}. Give "
                "the callback wrap=, a function that puts all your wrappers around one environment"
            )
        self._must_check = False
        self._recorder.save()

    def _shows(self, name: str) -> bool:
        return env_attribute(self.training_env, name) is not None

    def _trains_shielded(self) -> bool:
        return bool(env_attribute(self.training_env, "shield") or was_shielded(self.model))

    def _as_trained(self) -> dict[str, Any]:
        """Return the recorder's options, with what was not given read from the environment."""
        options, env = dict(self._options), self.training_env
        options["actions"] = options["actions"] or env_attribute(env, "actions")
        if options["shield"] is None:
            options["shield"] = self._trains_shielded()
        variant = variant_in(env)
        if variant and "env_class" not in self._environment:
            if arguments := variant.constructor_arguments:
                raise BadInput(
                    f"the validation makes a new {variant.name}, which would not get your value of "
                    f"{arguments[0]}; make that a class attribute, and not an argument of __init__"
                )
            options |= variant.keywords
        if self._environment.keys() & set(CHANGEABLE):
            return options | self._environment
        setups = env.get_attr("setup") if self._shows("setup") else []
        alike = setups and all(one.sampler.settings == setups[0].sampler.settings for one in setups)
        if alike and self._shows("class_and_settings") and not self._environment:
            models = env.get_attr("class_and_settings")
            alike = all(one.given == models[0].given for one in models)
        if not alike:
            raise BadInput(
                "the model's environments do not show one set of settings; give the callback "
                'those to validate on, such as scenario="paper"'
            )
        return options | {"scenario": setups[0].scenario, **setups[0].keywords} | self._environment
