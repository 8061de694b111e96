"""A Stable-Baselines3 callback that records a learning curve for `dt_gym.curves`.

The validation must show a model what its training environment does. Wrappers cannot be found by
looking for them: they may be in another process, or of any class. So one episode of training is
recorded, and its actions are played again in the validation's environment. Both must give the same
observations.
"""

import copy
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dt_gym.console import note
from dt_gym.envs.setup import CHANGEABLE
from dt_gym.errors import BadInput, DtGymError, RunFailed, needs_extra
from dt_gym.experiments.output import require_count
from dt_gym.experiments.recording import EPISODES, Recorder
from dt_gym.files import PathLike
from dt_gym.methods.adapters.sb3 import was_shielded
from dt_gym.methods.options import PlayOptions
from dt_gym.methods.player import Player
from dt_gym.variants.variant import Variant

with needs_extra("rl", "the Stable-Baselines3 callback"):
    from stable_baselines3.common.callbacks import BaseCallback

POINTS = 25
_STEPS_BEFORE_CHECKING = 10
"""Scoring refuses a normalising wrapper that has seen fewer observations."""
_TOLERANCE = 1e-3
_REPLAYS = 5
"""How often an episode is replayed to find out whether a difference is only chance."""
_USUAL_CLIP = 5.0
"""Normalised values beyond this are not compared, as a wrapper may have clipped them."""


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
        self._episode: _TrainingEpisode | None = None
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
            self._episode = _TrainingEpisode(self.model)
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
            self._episode = _TrainingEpisode(self.model, observations)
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

    def _check(self, episode: "_TrainingEpisode") -> None:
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
        return _attribute(self.training_env, name) is not None

    def _trains_shielded(self) -> bool:
        return bool(_attribute(self.training_env, "shield") or was_shielded(self.model))

    def _as_trained(self) -> dict[str, Any]:
        """Return the recorder's options, with what was not given read from the environment."""
        options, env = dict(self._options), self.training_env
        options["actions"] = options["actions"] or _attribute(env, "actions")
        if options["shield"] is None:
            options["shield"] = self._trains_shielded()
        variant = _variant_in(env)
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


class _TrainingEpisode:
    """An episode of a model's first environment, recorded from its start.

    `first` is the batch of observations at that start, if it is known.
    """

    def __init__(self, model: Any, first: Any = None) -> None:
        self._model, env = model, model.get_env()
        self._instance, self._variant = _attribute(env, "instance"), _variant_in(env)
        if self._variant and (drawn := _attribute(env, "drawn")):
            # The replay must have the same random draws as this episode, so fix them in a subclass.
            env_class, tables = self._variant.env_class, dict(drawn)
            repeating = type(env_class.__name__, (env_class,), {"draw_episode": lambda *_: tables})
            self._variant = Variant(repeating, self._variant.given)
        self._actions: list[Any] = []
        self.seen: dict[int, NDArray[Any]] = {}
        """What the model saw before each step, by the step's number."""
        self.ended = False
        if first is not None:
            self._see(first)

    def add(self, actions: Any, observations: Any, ended: bool) -> None:
        """Record a step, from the actions and the observations of all environments."""
        self._actions.append(np.copy(actions[0]))
        self.ended = ended
        if not ended:  # The observations are then those of the next episode.
            self._see(observations)

    def difference(self, playing: PlayOptions) -> str | None:
        """Return how a validation with these options differs from training; None if it does not."""
        if playing.normalize is None or playing.normalize is True:
            playing = playing.replace(normalize=self._model.get_vec_normalize_env())
        seen = np.array(list(self.seen.values()))
        try:
            replays = [self._replay(playing, 0)]
            if replays[0].shape != seen.shape:
                return (
                    f"training shows {seen.shape[1]} values, and validation {replays[0].shape[1]}"
                )
            differs = np.abs(replays[0] - seen) > _TOLERANCE * (1 + np.abs(seen))
            if not differs.any():
                return None
            replays += [self._replay(playing, number) for number in range(1, _REPLAYS)]
        except RunFailed:
            raise
        except DtGymError as error:
            return f"validation could not take the actions of training ({error})"
        chance = max(_distance(*pair) for pair in combinations(replays, 2))
        if min(_distance(replay, seen) for replay in replays) <= 2 * chance:
            note("the observations are random, so validation and training were compared roughly")
            return None
        step, place = np.argwhere(differs)[0]
        return (
            f"after {list(self.seen)[step]} equal actions, value {place} of the observation is "
            f"{seen[step, place]:.3g} in training and {replays[0][step, place]:.3g} in validation"
        )

    def _see(self, batch: Any) -> None:
        first = {k: v[0] for k, v in batch.items()} if isinstance(batch, dict) else batch[0]
        self.seen[len(self._actions)] = self._without_normalising(first)

    def _replay(self, playing: PlayOptions, number: int) -> NDArray[Any]:
        """Return what validation shows at the steps at which training's observation is known."""
        shown = []

        def repeat(observation: Any) -> Any:
            shown.append(copy.deepcopy(observation))
            if len(shown) > len(self._actions):
                raise BadInput("the recorded actions end here")
            return self._actions[len(shown) - 1]

        try:
            Player(repeat, playing).attempt(self._instance, episode=number, variant=self._variant)
        except BadInput:
            if len(shown) <= len(self._actions):
                raise
        if len(shown) <= max(self.seen):
            raise BadInput("its episode has fewer steps")
        return np.array([self._without_normalising(shown[step]) for step in self.seen])

    def _without_normalising(self, observation: Any) -> NDArray[Any]:
        """Return an observation as one row, with training's present statistics taken out.

        The statistics move with every step, and validation uses the latest. Values that cannot be
        compared are NaN: those that may be clipped, and the earlier frames of a stack.
        """
        outer = self._model.get_vec_normalize_env()
        if outer is not None and outer.norm_obs:
            moments, epsilon, clip = outer.obs_rms, outer.epsilon, min(outer.clip_obs, _USUAL_CLIP)
        else:
            env = self._model.get_env()
            moments, epsilon = _attribute(env, "obs_rms"), _attribute(env, "epsilon") or 0
            clip = _USUAL_CLIP
        if not isinstance(observation, dict):
            observation, moments = {"": observation}, {"": moments}
        rows = []
        for key in sorted(observation):
            row = np.ravel(observation[key]).astype(float)
            if own := moments.get(key) if isinstance(moments, dict) else None:
                size = own.mean.size
                row[np.abs(row) >= clip] = row[:-size] = np.nan
                row[-size:] = row[-size:] * np.sqrt(own.var.ravel() + epsilon) + own.mean.ravel()
            rows.append(row)
        return np.concatenate(rows)


def _distance(one: NDArray[Any], other: NDArray[Any]) -> float:
    return float(np.linalg.norm(np.nan_to_num(one - other)))


def _attribute(env: Any, name: str) -> Any:
    """Return an attribute of a `VecEnv`'s first environment, or None if it does not show one."""
    try:
        # Asking a SubprocVecEnv for an attribute that it lacks would end its worker.
        return env.get_attr(name, 0)[0] if env.has_attr(name) else None
    except (AttributeError, NotImplementedError):
        return None


def _variant_in(env: Any) -> Variant | None:
    """Return the variant that a `VecEnv`'s first environment plays."""
    return Variant.of(_attribute(env, "class_and_settings"))
