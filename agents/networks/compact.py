"""The small network that `es` and `reinforce` train, from observations to targets.

The first hidden layer reads each device's features. The second reads the mean of the first over the
devices, and gives `ahead`. The third reads both, and gives each device its rank and thrift. All
devices share the same weights, so the network plays any number of devices.

It is separate from the networks in `actor.py` for three reasons. It has a hand-written gradient, so
that these learners need no PyTorch. It can play a whole population of weights in one matrix
product, as `es` needs. And it reads the features that all devices share only once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.kernel.decoder.targets import OWN, WIDTH

Singles = NDArray[np.float32]
Weights = Mapping[str, NDArray[Any]]

_COMMON = WIDTH - OWN + 1
"""The number of features that all devices share, plus a constant 1 that provides the biases."""
SCALES = np.array([[0.25], [0.5], [0.3]], np.float32)
"""Factors on the rank, thrift and ahead, so that a unit of each output matters about equally."""

OUTPUTS = ("targets", "skip", "ahead")
"""The layers that start at zero, so that an untrained network leaves all to the decoder."""


def shapes(width: int) -> dict[str, tuple[int, int]]:
    """Return each layer's numbers of inputs and outputs."""
    return {
        "common": (_COMMON, width),
        "own": (OWN, width),
        "pool": (width + _COMMON, width),
        "context": (width, width),
        "device": (width, width),
        "targets": (width, 2),
        "skip": (OWN, 2),
        "ahead": (width + _COMMON, 1),
    }


def first_layers(width: int, rng: np.random.Generator) -> Weights:
    """Return random layers. Those that give the outputs are zero."""
    drawn = {}
    for name, shape in shapes(width).items():
        layer = rng.standard_normal(shape) / np.sqrt(shape[0])
        drawn[name] = np.zeros(shape) if name in OUTPUTS else layer
    return drawn


def layers(parameters: Singles, width: int) -> dict[str, Singles]:
    """Cut the last axis of `parameters` into layers of `[input, output]`."""
    sizes = shapes(width)
    ends = np.cumsum([inputs * outputs for inputs, outputs in sizes.values()])
    parts = zip(sizes.items(), np.split(parameters, ends[:-1], axis=-1), strict=True)
    return {name: part.reshape(*part.shape[:-1], *size) for (name, size), part in parts}


class Pass(NamedTuple):
    """What each layer read, as `[member, row, input]`, and what the network put out."""

    inputs: dict[str, Singles]
    outputs: Singles
    """`[episode, (rank, thrift, ahead), device]`, before `SCALES`."""


def act(weights: Weights, observations: Singles) -> Singles:
    """Return the actions for `[episode, feature]`."""
    return to_actions(forward(weights, observations).outputs)


def to_actions(outputs: Singles) -> Singles:
    """Scale and clip the network's outputs into flat actions from -1 to 1."""
    return (SCALES * outputs).clip(-1, 1).reshape(len(outputs), -1)


def forward(weights: Weights, observations: Singles) -> Pass:
    """Run the network.

    If the layers are `[member, input, output]`, they are a population of networks. The episodes are
    then divided evenly among its members, in order.
    """
    members = len(weights["own"]) if weights["own"].ndim == 3 else 1
    devices = observations.shape[1] // WIDTH
    own = observations.reshape(members, -1, WIDTH)[..., :OWN]
    common = np.ones((members, len(observations) // members, _COMMON), np.float32)
    common[..., :-1] = observations[:, OWN:WIDTH].reshape(members, -1, WIDTH - OWN)
    inputs = {}

    def layer(name: str, values: Singles) -> Singles:
        inputs[name] = values
        return np.asarray(values @ weights[name])

    def for_each_device(hidden: Singles, context: Singles) -> Singles:
        by_episode = hidden.reshape(*context.shape[:2], devices, -1)
        by_episode += context[:, :, None]
        return np.maximum(hidden, 0, out=hidden)

    first = for_each_device(layer("own", own), layer("common", common))
    mean = _over_devices(first, devices) / devices
    pooled = np.maximum(layer("pool", np.concatenate([mean, common], 2)), 0)
    second = for_each_device(layer("device", first), layer("context", pooled))
    targets = layer("targets", second) + layer("skip", own)
    outputs = np.empty((len(observations), 3, devices), np.float32)
    outputs[:, :2] = targets.reshape(-1, devices, 2).swapaxes(1, 2)
    outputs[:, 2] = layer("ahead", np.concatenate([pooled, common], 2)).reshape(-1, 1)
    return Pass(inputs, outputs)


def backward(weights: Weights, done: Pass, slopes: Singles) -> Singles:
    """Return the gradient of Σ slopes · outputs by the parameters of a single network."""
    inputs, devices, width = done.inputs, slopes.shape[2], len(weights["device"])
    # `by[name]` is the slope by that layer's outputs.
    by = {"ahead": slopes[:, 2].sum(axis=1, keepdims=True)}
    by["targets"] = by["skip"] = slopes[:, :2].swapaxes(1, 2).reshape(-1, 2)

    def through(name: str) -> Singles:
        """Return the slopes by the hidden units that a layer reads."""
        return np.asarray(by[name] @ weights[name][:width].T)

    def active(slope: Singles, reader: str) -> Singles:
        """Apply the ReLU's derivative: keep the slopes of units that `reader` saw above 0."""
        return np.asarray(np.multiply(slope, inputs[reader][0] > 0, out=slope))

    by["device"] = active(through("targets"), "targets")
    by["context"] = _over_devices(by["device"], devices)
    by["pool"] = active(through("context") + through("ahead"), "context")
    first = through("device").reshape(-1, devices, width)
    first += through("pool")[:, None] / devices
    by["own"] = active(first.reshape(-1, width), "device")
    by["common"] = _over_devices(by["own"], devices)
    return np.concatenate([inputs[name][0].T @ by[name] for name in shapes(width)], axis=None)


def _over_devices(rows: Singles, devices: int) -> Singles:
    """Sum each episode's rows. A product is several times faster than `sum` on a short axis."""
    by_episode = rows.reshape(*rows.shape[:-2], -1, devices, rows.shape[-1])
    return np.ones(devices, np.float32) @ by_episode
