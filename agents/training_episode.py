"""Checks that a validation shows a Stable-Baselines3 model what its training environment does.

Wrappers cannot be found by looking for them: they may be in another process, or of any class. So
one episode of training is recorded, and its actions are played again in the validation's
environment. Both must give the same observations.
"""

import copy
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dt_gym.console import note
from dt_gym.errors import BadInput, DtGymError, RunFailed
from dt_gym.methods.options import PlayOptions
from dt_gym.methods.player import Player
from dt_gym.variants.variant import Variant

_TOLERANCE = 1e-3
_REPLAYS = 5
"""How often an episode is replayed to find out whether a difference is only chance."""
_USUAL_CLIP = 5.0
"""Normalised values beyond this are not compared, as a wrapper may have clipped them."""


class TrainingEpisode:
    """An episode of a model's first environment, recorded from its start.

    `first` is the batch of observations at that start, if it is known.
    """

    def __init__(self, model: Any, first: Any = None) -> None:
        self._model, env = model, model.get_env()
        self._instance, self._variant = env_attribute(env, "instance"), variant_in(env)
        if self._variant and (drawn := env_attribute(env, "drawn")):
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
            moments, epsilon = env_attribute(env, "obs_rms"), env_attribute(env, "epsilon") or 0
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


def env_attribute(env: Any, name: str) -> Any:
    """Return an attribute of a `VecEnv`'s first environment, or None if it does not show one."""
    try:
        # Asking a SubprocVecEnv for an attribute that it lacks would end its worker.
        return env.get_attr(name, 0)[0] if env.has_attr(name) else None
    except (AttributeError, NotImplementedError):
        return None


def variant_in(env: Any) -> Variant | None:
    """Return the variant that a `VecEnv`'s first environment plays."""
    return Variant.of(env_attribute(env, "class_and_settings"))
