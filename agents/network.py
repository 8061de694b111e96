"""The policy networks, stated once for PyTorch (to train) and NumPy (to play).

A network outputs a *choice*: K priorities, K powers and one airtime for all, each within ±REACH.
The slowest device sets a slot's delay, so separate airtimes would only add noise to learn through.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.kernel.observe import WIDTH

Kind = Literal["shared", "mlp", "independent"]
Actions = Literal["raw", "targets", "pick"]
Layer = Callable[[str, Any], Any]
"""Applies the linear layer of a name to the last axis."""

REACH = 3.0
DEPTH = 2
_POWER = (0.75, 0.25)
_AIRTIME = (0.3, 0.7 / REACH)


def actor_layers(kind: Kind, devices: int, width: int) -> dict[str, tuple[int, int]]:
    """Return the inputs and outputs of each layer of an actor."""
    if kind == "mlp":
        return mlp_layers(devices * WIDTH, 2 * devices + 1, width)
    layers = {"embed": (WIDTH, width), "device": (width, 2), "pool": (width, width)}
    for block in range(DEPTH):
        layers |= {f"own{block}": (width, width), f"all{block}": (width, width)}
    return layers | {"out": (width, 1)}


def mlp_layers(inputs: int, outputs: int, width: int) -> dict[str, tuple[int, int]]:
    """Return the layers of a plain network. It is wider, as it sees all devices at once."""
    hidden = 2 * width
    return {"embed": (inputs, hidden), "pool": (hidden, hidden), "out": (hidden, outputs)}


def mlp(layer: Layer, relu: Callable[[Any], Any], inputs: Any) -> Any:
    """Apply a plain network."""
    return layer("out", relu(layer("pool", relu(layer("embed", inputs)))))


def actor(
    kind: Kind,
    layer: Layer,
    relu: Callable[[Any], Any],
    join: Callable[..., Any],
    observations: Any,
) -> Any:
    """Return the choices for a batch of observations.

    The shared network treats all devices alike and mixes them only through means, so it does not
    depend on their order or number.
    """
    if kind == "mlp":
        return mlp(layer, relu, observations)
    hidden = relu(layer("embed", observations.reshape(len(observations), -1, WIDTH)))
    for block in range(DEPTH):
        context = layer(f"all{block}", hidden.mean(1))[:, None]
        hidden = hidden + relu(layer(f"own{block}", hidden) + context)
    own = layer("device", hidden)
    airtime = layer("out", relu(layer("pool", hidden.mean(1))))
    return join([own[..., 0], own[..., 1], airtime], 1)


def to_actions(choices: NDArray[Any]) -> NDArray[np.float32]:
    """Turn a batch of choices into actions. No priority declines: an unused block gains nothing."""
    devices = choices.shape[1] // 2
    choices = choices.clip(-REACH, REACH)
    actions = np.empty((len(choices), 3, devices), np.float32)
    actions[:, 0] = choices[:, :devices] * (0.99 / REACH)
    actions[:, 1] = 2 * (_POWER[0] + _POWER[1] * choices[:, devices:-1]) ** 2 - 1
    actions[:, 2] = 2 * (_AIRTIME[0] + _AIRTIME[1] * choices[:, -1:]) - 1
    return actions.reshape(len(choices), -1).clip(-1, 1)


def to_choices(actions: NDArray[Any]) -> NDArray[np.float32]:
    """Return the choices nearest to a batch of actions, with each one's longest airtime for all."""
    priority, power, airtime = np.split(actions, 3, axis=1)
    power = (np.sqrt((power + 1) / 2) - _POWER[0]) / _POWER[1]
    airtime = ((airtime.max(axis=1, keepdims=True) + 1) / 2 - _AIRTIME[0]) / _AIRTIME[1]
    return np.hstack([priority, power, airtime]).astype(np.float32)
