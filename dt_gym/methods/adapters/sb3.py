"""What dt-gym knows about the models of Stable-Baselines3, which it never imports."""

import copy
from typing import Any

import numpy as np

from ...console import note
from .views import View


def is_model(policy: Any) -> bool:
    """Return whether the policy's `predict` is that of Stable-Baselines3 or of sb3-contrib."""
    home = getattr(getattr(policy, "predict", None), "__module__", None) or ""
    return home.startswith(("stable_baselines3.", "sb3_contrib."))


def is_algorithm(method: Any) -> bool:
    """Return whether a method is a whole model such as `PPO`, with its environment and buffers."""
    return hasattr(method, "get_vec_normalize_env") and not isinstance(method, type)


def without_training_state(method: Any) -> Any:
    """Return a model without its buffers, open logs and environments, which workers do not need."""
    if not is_algorithm(method):
        return method
    model = copy.copy(method)
    for name in vars(model).keys() & {"env", "replay_buffer", "rollout_buffer"}:
        setattr(model, name, None)
    if hasattr(model, "set_logger"):
        model.set_logger(None)
    return model


def was_shielded(model: Any) -> bool:
    """Return whether a model still has the environment of its training, and that has a shield."""
    layers = View(model.get_env()).layers() if is_algorithm(model) else ()
    return any(vars(x).get("shield") is True or type(x).__name__ == "Shield" for x in layers)


def lost_its_statistics(model: Any) -> bool:
    """Return whether a model was trained under `VecNormalize`, and no longer has it.

    No public attribute tells. But a saved model privately keeps its last observation twice: as the
    environment gave it, and as the model saw it. If it was not normalised, the two agree in the
    constant features, such as `block_share`. Where this cannot be told, a note says so.
    """
    if not is_algorithm(model) or model.get_vec_normalize_env() is not None:
        return False
    remedy = "it is scored without, so give normalize= if it was"
    try:
        given, seen = model._last_original_obs, model._last_obs
    except AttributeError:
        note(f"this model does not show whether it was trained under VecNormalize; {remedy}")
        return False
    if not isinstance(given, np.ndarray):
        return False
    if seen is None:
        # Loading with env= drops `seen`. An on-policy model keeps `given` only under VecNormalize,
        # but an off-policy model keeps it always.
        if not hasattr(model, "replay_buffer"):
            return True
        note(
            "a model that is loaded with env= does not show whether it was trained under "
            f"VecNormalize; {remedy}"
        )
        return False
    given = given.reshape(len(given), -1)
    seen = seen.reshape(len(seen), -1)[:, -given.shape[1] :]  # The latest of any stacked frames.
    return not ((given == seen) & (given != 0) & (abs(given) <= 1)).any()
