"""The networks of the Stable-Baselines3 learners, stated once for PyTorch and for NumPy.

PyTorch trains them, in `sb3_policies.py`, and NumPy plays them.

A network's outputs are called *choices*. Each lies within ±REACH. There are two for each device and
one that all devices share:

- With raw actions: a priority and a power for each device, and a shared airtime. The slowest device
  sets a slot's delay, so separate airtimes would only make learning noisier.
- With targets: a rank and a thrift for each device, and a shared `ahead`.
- With picks: a device's advantage and its part of the state's value, and the rest of that value.

Independent devices cannot agree on a shared choice, so each of them makes three.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.kernel.registry import kind_of
from dt_gym.errors import BadInput

Architecture = Literal["shared", "mlp", "independent"]
Actions = Literal["raw", "targets", "pick"]

REACH = 3.0
"""The largest choice. Exploration noise of about 1 then spans a useful part of each action."""
DEPTH = 2
"""The number of layers that combine a device's features with the mean over all devices."""
_POWER = (0.75, 0.25)
"""The square root of the power's share at a choice of 0, and its slope."""
_AIRTIME = (0.3, 0.7 / REACH)
"""The same for the airtime's share of the slot."""
_TARGETS = np.array([[0.25], [0.5], [0.33]], np.float32)
"""The rank, thrift and ahead that a choice of 1 stands for. Each visibly changes a plan."""


class Shape(NamedTuple):
    """The settings that determine a network's layers."""

    kind: Architecture
    actions: Actions
    devices: int
    width: int
    block: int | None = None
    """The features for each device, where a wrapper may have changed their number."""

    @property
    def features(self) -> int:
        """The size of a device's block of the observation."""
        return self.block or len(features_of(self.actions))

    @property
    def choices(self) -> int:
        """The number of outputs."""
        return 3 * self.devices if self.kind == "independent" else 2 * self.devices + 1


class Layers(Protocol):
    """A network's weights, with the operations of the library that holds them."""

    def layer(self, name: str, inputs: Any, plus: Any = None) -> Any:
        """Apply a linear layer to the last axis, and add `plus`."""

    def relu(self, values: Any) -> Any:
        """Rectify, perhaps in place."""

    def join(self, parts: list[Any]) -> Any:
        """Concatenate along the second axis."""


def features_of(actions: Actions) -> tuple[str, ...]:
    """Return the names in a device's block of the observation."""
    return kind_of(actions).features


def actor_layers(shape: Shape) -> dict[str, tuple[int, int]]:
    """Return the inputs and outputs of each layer of an actor."""
    width = shape.width
    if shape.kind == "mlp":
        return mlp_layers(shape.devices * shape.features, shape.choices, width)
    alone = shape.kind == "independent"
    layers = {"embed": (shape.features, width), "device": (width, 3 if alone else 2)}
    if alone:
        return layers | {f"own{block}": (width, width) for block in range(DEPTH)}
    # Keep this order: a checkpoint stores the optimiser's state by each layer's position.
    layers["pool"] = (width, width)
    for block in range(DEPTH):
        layers |= {f"own{block}": (width, width), f"all{block}": (width, width)}
    return layers | {"out": (width, 1)}


def mlp_layers(inputs: int, outputs: int, width: int) -> dict[str, tuple[int, int]]:
    """Return the layers of a plain network. It is wider, as it sees all devices at once."""
    hidden = 2 * width
    return {"embed": (inputs, hidden), "pool": (hidden, hidden), "out": (hidden, outputs)}


def mlp(net: Layers, inputs: Any) -> Any:
    """Apply a plain network."""
    return net.layer("out", net.relu(net.layer("pool", net.relu(net.layer("embed", inputs)))))


def actor(kind: Architecture, net: Layers, blocks: Any, mean: Callable[[Any], Any]) -> Any:
    """Return the choices for `[episode, device, feature]` observations; `mean` is over devices.

    The shared network treats all devices alike and mixes them only through means, so it does not
    depend on their order or number. The independent one is the same without the means.
    """
    if kind == "mlp":
        return mlp(net, blocks.reshape(len(blocks), -1))
    alone = kind == "independent"
    hidden = net.relu(net.layer("embed", blocks))
    for block in range(DEPTH):
        context = None if alone else net.layer(f"all{block}", mean(hidden))[:, None]
        hidden = hidden + net.relu(net.layer(f"own{block}", hidden, context))
    own = net.layer("device", hidden).swapaxes(1, 2).reshape(len(blocks), -1)
    if alone:
        return own
    return net.join([own, net.layer("out", net.relu(net.layer("pool", mean(hidden))))])


def shape_of(kind: Architecture, actions: Actions, weights: Mapping[str, NDArray[Any]]) -> Shape:
    """Return the shape that an actor's weights have. Only an MLP's tell the number of devices."""
    hidden, inputs = np.atleast_2d(weights.get("embed.weight", 0)).shape[-2:]
    if kind != "mlp":
        return Shape(kind, actions, 1, hidden, inputs)
    devices = max(np.size(weights.get("out.bias", 0)) // 2, 1)
    return Shape(kind, actions, devices, hidden // 2, inputs // devices)


def act(
    shape: Shape, weights: Mapping[str, NDArray[Any]], observations: NDArray[Any], squashed: bool
) -> NDArray[Any]:
    """Return the actions for `[episode, feature]` observations, in NumPy."""
    if observations.shape[1] % shape.features:
        raise BadInput(
            f"an observation of {observations.shape[1]} values is not {shape.features} for each "
            "device; play the agent inside the wrappers that it was trained in"
        )
    blocks = observations.reshape(len(observations), -1, shape.features)
    devices = blocks.shape[1]
    if shape.kind == "mlp" and devices != shape.devices:
        raise BadInput(
            f"this MLP was trained for {shape.devices} devices, not {devices}; "
            "train with --policy shared to play any number"
        )
    choices = actor(shape.kind, _NumpyLayers(weights), blocks, lambda values: values.mean(1))
    if shape.actions == "pick":
        return np.asarray(np.where(allowed(blocks), choices[:, :devices], -np.inf).argmax(1))
    return to_actions(REACH * np.tanh(choices) if squashed else choices, devices, shape.actions)


class _NumpyLayers(NamedTuple):
    weights: Mapping[str, NDArray[Any]]

    def layer(self, name: str, inputs: NDArray[Any], plus: Any = None) -> Any:
        outputs = inputs @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]
        return outputs if plus is None else outputs + plus

    def relu(self, values: NDArray[Any]) -> Any:
        return np.maximum(values, 0)

    def join(self, parts: list[NDArray[Any]]) -> Any:
        return np.concatenate(parts, 1)


def to_actions(choices: NDArray[Any], devices: int, actions: Actions) -> NDArray[np.float32]:
    """Turn a batch of choices into `[episode, 3, device]` actions."""
    choices = choices.clip(-REACH, REACH)
    made = np.empty((len(choices), 3, devices), np.float32)
    first, second, third = np.split(choices, [devices, 2 * devices], axis=1)
    if actions == "targets":
        made[:, 0], made[:, 1], made[:, 2] = first, second, third
        made *= _TARGETS
    else:
        # Stay above −1, which would leave a block unused. That never gains anything.
        made[:, 0] = first * (0.99 / REACH)
        made[:, 1] = 2 * (_POWER[0] + _POWER[1] * second) ** 2 - 1
        made[:, 2] = 2 * (_AIRTIME[0] + _AIRTIME[1] * third) - 1
    return made.clip(-1, 1)


def to_choices(actions: NDArray[Any]) -> NDArray[np.float32]:
    """Return the choices that come nearest to raw actions, sharing the longest airtime."""
    priority, power, airtime = np.split(actions, 3, axis=1)
    power = (np.sqrt((power + 1) / 2) - _POWER[0]) / _POWER[1]
    airtime = ((airtime.max(axis=1, keepdims=True) + 1) / 2 - _AIRTIME[0]) / _AIRTIME[1]
    return np.hstack([priority, power, airtime]).astype(np.float32)


def allowed(blocks: Any) -> Any:
    """Return which devices may be picked, from `[episode, device, feature]` observations."""
    return blocks[..., features_of("pick").index("allowed")] > 0.5
