"""The optimiser SOAP (Vyas et al., 2024), in NumPy: Adam along the principal axes of the gradients.

An airtime must be right to a few per cent, from features that are strongly correlated. Adam scales
each weight on its own, and so learns such a function several times more slowly.
"""

from collections.abc import Mapping

import numpy as np

from ..networks.two_stage import Singles

_MOMENTUM = 0.9
_MEMORY = 0.99
"""The decay of the second moments."""
_WARM_UP_STEPS = 20
_NEW_AXES_EVERY = 20
_EARLY_NEW_AXES = (2, 5, 10)
"""Further steps at which the axes are computed anew, as the gradients change quickly at first."""


def warm_up(step: int) -> float:
    """Return the share of the learning rate to use while the gradients' sizes are not yet known."""
    return min(step / _WARM_UP_STEPS, 1)


def first_state(layers: Mapping[str, Singles]) -> dict[str, Singles]:
    """Return the optimiser's state, under names of the form `layer/part`."""
    state: dict[str, Singles] = {}
    for name, layer in layers.items():
        state |= {f"{name}/{part}": np.zeros_like(layer) for part in ("mean", "square")}
        for side, size in zip(("left", "right"), layer.shape, strict=True):
            state[f"{name}/{side}"] = np.zeros((size, size), np.float32)
            state[f"{name}/{side}_axes"] = np.eye(size, dtype=np.float32)
    return state


def directions(
    state: Mapping[str, Singles], gradients: Mapping[str, Singles], step: int
) -> dict[str, Singles]:
    """Update `state` in place, and return each layer's move at a rate of 1. Steps count from 1."""
    # Normalise the gradient, so that a batch that broke many limits does not outweigh the others.
    norm = sum(float(np.sum(gradient**2)) for gradient in gradients.values()) ** 0.5 + 1e-12
    moves = {}
    for name, unscaled in gradients.items():
        parts = ("mean", "square", "left", "right", "left_axes", "right_axes")
        mean, square, left, right, left_axes, right_axes = (state[f"{name}/{p}"] for p in parts)
        gradient = unscaled / norm
        mean += (1 - _MOMENTUM) * (gradient - mean)
        left[:] = _MEMORY * left + gradient @ gradient.T
        right[:] = _MEMORY * right + gradient.T @ gradient
        if step % _NEW_AXES_EVERY == 0 or step in _EARLY_NEW_AXES:
            new_left, new_right = (np.linalg.eigh(side.astype(float))[1] for side in (left, right))
            # Carry the second moments over from the old axes to the new ones.
            square[:] = (new_left.T @ left_axes) ** 2 @ square @ (right_axes.T @ new_right) ** 2
            left_axes[:], right_axes[:] = new_left, new_right
        square += (1 - _MEMORY) * ((left_axes.T @ gradient @ right_axes) ** 2 - square)
        size = np.sqrt(square / (1 - _MEMORY**step)) + 1e-6
        along_axes = left_axes.T @ mean @ right_axes / (1 - _MOMENTUM**step) / size
        moves[name] = left_axes @ along_axes @ right_axes.T
    return moves
