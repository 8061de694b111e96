"""The small network that evolution strategies train, from observations to targets.

One layer looks at each device. A second takes the mean over devices and gives `ahead`, and a third
gives each device its rank and thrift in that context. So the weights fit any number of devices.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.kernel.targets import OWN, WIDTH

Singles = NDArray[np.float32]

_COMMON = WIDTH - OWN + 1
"""The features that all devices share, and a 1 for the biases."""
_SCALES = np.array([[0.25], [0.5], [0.3]], np.float32)
"""At these sizes, a rank, a thrift and an ahead change a slot about equally."""

OUTPUTS = ("targets", "skip", "ahead")
"""The layers that start at zero, which is the decoder's own policy."""


def shapes(width: int) -> dict[str, tuple[int, int]]:
    """Return each layer's inputs and outputs."""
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


def layers(parameters: Singles, width: int) -> dict[str, Singles]:
    """Cut the last axis of `parameters` into layers of `[input, output]`."""
    sizes = shapes(width)
    ends = np.cumsum([inputs * outputs for inputs, outputs in sizes.values()])
    parts = zip(sizes.items(), np.split(parameters, ends[:-1], axis=-1), strict=True)
    return {name: part.reshape(*part.shape[:-1], *size) for (name, size), part in parts}


def actor(weights: Mapping[str, NDArray[Any]]) -> Callable[[Singles], Singles]:
    """Return the function from `[episode, feature]` to actions.

    Layers of `[member, input, output]` are a population, whose members take equal shares of the
    episodes, in order.
    """
    members = len(weights["own"]) if weights["own"].ndim == 3 else 1

    def layer(name: str, values: Singles) -> Singles:
        return np.asarray(values @ weights[name])

    def act(observations: Singles) -> Singles:
        devices = observations.shape[1] // WIDTH
        own = observations.reshape(members, -1, WIDTH)[..., :OWN]
        common = np.ones((members, len(observations) // members, _COMMON), np.float32)
        common[..., :-1] = observations[:, OWN:WIDTH].reshape(members, -1, WIDTH - OWN)

        def for_each_device(hidden: Singles, context: Singles) -> Singles:
            by_episode = hidden.reshape(*context.shape[:2], devices, -1)
            by_episode += context[:, :, None]
            return np.maximum(hidden, 0, out=hidden)

        first = for_each_device(layer("own", own), layer("common", common))
        # A product takes the mean several times faster than `mean` does along a short axis.
        evenly = np.full(devices, 1 / devices, np.float32)
        mean = evenly @ first.reshape(*common.shape[:2], devices, -1)
        pooled = np.maximum(layer("pool", np.concatenate([mean, common], 2)), 0)
        second = for_each_device(layer("device", first), layer("context", pooled))
        targets = layer("targets", second) + layer("skip", own)
        actions = np.empty((len(observations), 3, devices), np.float32)
        actions[:, :2] = targets.reshape(-1, devices, 2).swapaxes(1, 2)
        actions[:, 2] = layer("ahead", np.concatenate([pooled, common], 2)).reshape(-1, 1)
        return (_SCALES * actions).clip(-1, 1).reshape(len(observations), -1)

    return act
