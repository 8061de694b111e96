"""Observation statistics from training, frozen. Nothing here imports Stable-Baselines3."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...console import note
from ...errors import BadInput

_REMEDY = (
    "give normalize=VecNormalize.load(path, env) (--normalize file.py:object), or "
    "normalize=False (--normalize none) if its observations were not normalised"
)


class Statistics:
    """A copy of what a `VecNormalize` or a `NormalizeObservation` has learned."""

    def __init__(self, source: Any) -> None:
        _require_learned(source)
        self._moments = copy.deepcopy(source.obs_rms)
        self._epsilon, self._clip = source.epsilon, getattr(source, "clip_obs", np.inf)

    def __call__(self, observation: Any) -> Any:
        """Return the observation as the policy saw it in training."""
        if not isinstance(self._moments, dict):
            return self._scaled(observation, self._moments)
        return observation | {k: self._scaled(observation[k], m) for k, m in self._moments.items()}

    def require_fit(self, space: Any) -> None:
        """Refuse statistics of other observations."""
        if isinstance(self._moments, dict):
            return
        shape, own = space.shape, self._moments.mean.shape
        if shape != own and not (shape and len(shape) == len(own) == 1 and shape[0] % own[0] == 0):
            raise BadInput(
                f"the statistics have shape {own}, but the observations {shape}; give those that "
                "were saved with this model"
            )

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
    if normalize is None or normalize is True:
        own = policy.get_vec_normalize_env() if hasattr(policy, "get_vec_normalize_env") else None
        if own is None and normalize:
            raise BadInput(f"the policy brings no statistics; {_REMEDY}")
        normalize = False if own is None else own
    if normalize is False or not getattr(normalize, "norm_obs", True):
        return None
    if not hasattr(normalize, "obs_rms"):
        raise BadInput(f"normalize is a {type(normalize).__name__}; {_REMEDY}")
    return Statistics(normalize)


def freeze(layers: Iterable[Any]) -> bool:
    """Stop the normalising wrappers among `layers` from learning; return if there are any."""
    found = [x for x in layers if "obs_rms" in vars(x) and getattr(x, "norm_obs", True)]
    for layer in found:
        _require_learned(layer)
        layer.training = layer.update_running_mean = False
    return bool(found)


def _require_learned(source: Any) -> None:
    moments = source.obs_rms
    if any(m.count < 1 for m in (moments.values() if isinstance(moments, dict) else [moments])):
        raise BadInput(
            f"this {type(source).__name__} has seen no observation, so it is not the one of "
            f"training; leave it out, and {_REMEDY}"
        )


def require_trained_plain(policy: Any) -> None:
    """Refuse a Stable-Baselines3 model that was trained normalised and has lost its statistics.

    A saved model keeps its last observation as it saw it, and one as the environment gave it.
    Two plain observations agree in their constant features, such as `block_share`.
    """
    plain, seen = (getattr(policy, name, None) for name in ("_last_original_obs", "_last_obs"))
    if not isinstance(plain, np.ndarray) or policy.get_vec_normalize_env() is not None:
        return
    if seen is None and hasattr(policy, "replay_buffer"):
        # Loading with env= drops `seen`, and off-policy models keep `plain` in any case.
        note(
            "a model that is loaded with env= does not show whether it was trained under "
            "VecNormalize; it is scored without, so give normalize= if it was"
        )
        return
    if seen is not None:
        plain = plain.reshape(len(plain), -1)
        seen = seen.reshape(len(seen), -1)[:, -plain.shape[1] :]
        if ((plain == seen) & (plain != 0) & (abs(plain) <= 1)).any():
            return
    raise BadInput(
        f"the model was trained under VecNormalize, but has come without its statistics; {_REMEDY}"
    )
