"""Normalising observations with the statistics of training, without Stable-Baselines3."""

import copy
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from ...console import note
from ...errors import BadInput
from . import sb3
from .views import View

_REMEDY = (
    "give normalize=VecNormalize.load(path, env) (--normalize file.py:object), or "
    "normalize=False (--normalize none) if its observations were not normalised"
)
_REMEDY_IN_WRAP = (
    "keep it in wrap, and give the trained one as normalize= (--normalize file.py:object), whose "
    "statistics then take its place"
)
_FEW = 10
"""Statistics of fewer observations for each environment, and of no step, come from resets alone."""


class Statistics:
    """A copy of what a `VecNormalize` or a `NormalizeObservation` has learned."""

    def __init__(self, source: Any, given: bool) -> None:
        _require_learned(source, _REMEDY)
        self.given = given
        """Whether they were given as `normalize`, and not brought by the model."""
        self._vectorised = _is_vectorised(source)
        self._beneath = {type(layer) for layer in View(source).layers()}
        self._moments = copy.deepcopy(source.obs_rms)
        self._epsilon, self._clip = source.epsilon, getattr(source, "clip_obs", np.inf)

    def __call__(self, observation: Any) -> Any:
        """Return the observation as the policy saw it in training."""
        if not isinstance(self._moments, dict):
            return self._scaled(observation, self._moments)
        return observation | {k: self._scaled(observation[k], m) for k, m in self._moments.items()}

    def require_fit(self, space: Any, stacked: bool = True) -> None:
        """Refuse statistics of other observations. With `stacked`, several frames of them fit."""
        if isinstance(self._moments, dict):
            return
        shape, own = space.shape, self._moments.mean.shape
        frames = stacked and shape and len(shape) == len(own) == 1 and shape[0] % own[0] == 0
        if shape != own and not frames:
            raise BadInput(
                f"the statistics have shape {own}, but the observations {shape}; give those that "
                "were saved with this model"
            )

    def belongs_in(self, layer: Any) -> bool:
        """Return whether a normalising wrapper is of their kind, or holds these very statistics."""
        own = getattr(layer.obs_rms, "mean", None), getattr(self._moments, "mean", np.nan)
        return _is_vectorised(layer) == self._vectorised or np.array_equal(*own)  # type: ignore[arg-type]

    def put_into(self, layer: Any) -> None:
        """Make a normalising wrapper use these statistics."""
        layer.obs_rms, layer.epsilon = copy.deepcopy(self._moments), self._epsilon
        if self._vectorised and _is_vectorised(layer):
            layer.clip_obs = self._clip

    def note_order(self, layers: Iterable[Any]) -> None:
        """Warn of a wrapper that now comes before the statistics, but did not in training."""
        if self._vectorised:
            return
        for layer in layers:
            if isinstance(layer, gym.ObservationWrapper) and type(layer) not in self._beneath:
                note(
                    f"the statistics are applied after {type(layer).__name__}; if they came before "
                    "it in training, put a NormalizeObservation at that place in wrap"
                )
                return

    def _scaled(self, observation: Any, moments: Any) -> Any:
        # Frames that were stacked after normalising are scaled one by one, and padding stays 0.
        frames = np.reshape(observation, (-1, *moments.mean.shape))
        scaled = (frames - moments.mean) / np.sqrt(moments.var + self._epsilon)
        if len(frames) > 1:
            scaled[~frames.any(axis=1)] = 0
        return (
            scaled.clip(-self._clip, self._clip).astype(np.float32).reshape(np.shape(observation))
        )


def statistics_for(policy: Any, normalize: Any) -> Statistics | None:
    """Return the statistics that `normalize` gives, or else those that the policy brings."""
    given = normalize is not None and normalize is not True
    if not given:
        own = policy.get_vec_normalize_env() if sb3.is_algorithm(policy) else None
        if own is None and normalize:
            raise BadInput(f"the policy brings no statistics; {_REMEDY}")
        normalize = False if own is None else own
    if normalize is False or not getattr(normalize, "norm_obs", True):
        return None
    if not hasattr(normalize, "obs_rms"):
        raise BadInput(f"normalize is a {type(normalize).__name__}; {_REMEDY}")
    return Statistics(normalize, given)


def normalisers(layers: Iterable[Any]) -> list[Any]:
    """Return the wrappers among `layers` that normalise observations."""
    return [x for x in layers if "obs_rms" in vars(x) and getattr(x, "norm_obs", True)]


def freeze(layers: Iterable[Any], statistics: Statistics | None) -> Statistics | None:
    """Put the statistics into their wrapper, if it is among `layers`, and stop all from learning.

    Return the statistics if no wrapper took them, so that the caller must still apply them.
    """
    found, filled = normalisers(layers), None
    if statistics and (places := [layer for layer in found if statistics.belongs_in(layer)]):
        place = min(places, key=_has_learned)
        if statistics.given or not _has_learned(place):
            statistics.require_fit(place.observation_space, stacked=False)
            statistics.put_into(filled := place)
        statistics = None
    for layer in found:
        if layer is not filled:
            _require_learned(layer, _REMEDY_IN_WRAP)
        layer.training = layer.update_running_mean = False
    return statistics


def _is_vectorised(layer: Any) -> bool:
    return hasattr(layer, "step_async")


def _has_learned(layer: Any) -> bool:
    moments = layer.obs_rms
    count = min(m.count for m in (moments.values() if isinstance(moments, dict) else [moments]))
    stepped = "ret_rms" in vars(layer) and layer.ret_rms.count >= 1
    return bool(count >= (1 if stepped else _FEW * vars(layer).get("num_envs", 1)))


def _require_learned(source: Any, remedy: str) -> None:
    if not _has_learned(source):
        raise BadInput(
            f"this {type(source).__name__} has seen no observation, or only those of a reset, so "
            f"it is not the one of training; {remedy}"
        )


def require_trained_plain(policy: Any) -> None:
    """Refuse a Stable-Baselines3 model that was trained normalised and has lost its statistics."""
    if sb3.lost_its_statistics(policy):
        raise BadInput(
            "the model was trained under VecNormalize, but has come without its statistics; "
            + _REMEDY
        )
