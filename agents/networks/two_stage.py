"""The network that `lagrangian` trains, from observations to raw actions, with its gradient.

The first stage gives each device a priority and a power, and the highest priorities are scheduled.
The second sees who was scheduled and with what power, and gives one airtime for all: the slowest
device sets a slot's delay, so a common airtime loses nothing. Devices meet only in means, so the
weights fit any number of them.

It is separate from the networks in `actor.py`, because the first stage's noise is an input of the
second. Arrays are `[device, episode, ...]`, so that a mean over devices adds whole rows.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dt_gym.errors import BadInput

Singles = NDArray[np.float32]
Weights = Mapping[str, NDArray[Any]]

OUTPUTS = ("device", "skip", "airtime")
"""The layers that start at zero."""
BLOCK_SHARE = 12
"""The index of the feature `block_share`, which tells how many devices are scheduled."""
FIRST_AIRTIME = 0.2
"""The share of the slot at an output of 0. The scale is logarithmic."""
_MAX_AIRTIME_OUTPUT = np.float32(-np.log(FIRST_AIRTIME))


class Noise(NamedTuple):
    """Exploration noise: its random generator, and its size on priorities and powers."""

    rng: np.random.Generator
    size: float

    def normal(self, shape: tuple[int, ...]) -> Singles:
        """Return standard normal numbers."""
        return self.rng.standard_normal(shape, np.float32)


AIRTIME_NOISE = 0.5
"""A factor on the airtime's noise. It is below 1, as too little airtime breaks a limit at once."""


class Pass(NamedTuple):
    """One run of the network, with all that its gradient needs."""

    actions: Singles
    """`[episode, row × device]`, with the rows priority, power, airtime and any of a subclass's."""
    inputs: dict[str, Singles]
    """What each layer read."""
    scheduled_active: NDArray[Any]
    """Which units of the layer "scheduled" were above 0."""
    device_slopes: Singles
    """The slope of the action's log-likelihood by the first stage's outputs, times the noise."""
    airtime_slopes: Singles
    """The same for the second stage's output."""


def shapes(features: int, rows: int, width: int) -> dict[str, tuple[int, int]]:
    """Return each layer's inputs and outputs, for a device's `features` and `rows` of actions."""
    seen, wide = 2 * features + 1, 2 * width
    return {
        "embed": (seen, width),
        "pool": (width + seen, wide),
        "context": (wide, 2 * width),
        "own": (width, width),
        "device": (width, rows - 1),
        "skip": (seen, rows - 1),
        "scheduled": (seen + rows - 2, width),
        "slot": (width + wide + seen + rows - 2, wide),
        "deep": (wide, wide),
        "airtime": (wide + seen + rows - 2, 1),
    }


def constants(blocks: Singles, block_share: float | None) -> dict[str, Singles]:
    """Return the weights that are not learned, from a sample of `[device, feature]` observations.

    `block_share` is for observations that do not show it; otherwise it is None, and stored as 0.
    """
    centre = _with_logarithms(blocks).mean(axis=0)
    return {"centre": centre, "block_share": np.array([block_share or 0], np.float32)}


def act(weights: Weights, observations: Singles) -> Singles:
    """Return the actions without noise for `[episode, feature]`."""
    counts = _scheduled_counts(weights, _blocks(weights, observations))
    if (counts == counts[0]).all():
        return forward(weights, observations).actions
    return np.vstack([forward(weights, one[None]).actions for one in observations])


def forward(weights: Weights, observations: Singles, noise: Noise | None = None) -> Pass:
    """Run the network on episodes that have the same numbers of devices and blocks."""
    blocks, inputs = _blocks(weights, observations), {}
    (devices, episodes, _), width = blocks.shape, len(weights["own"])
    seen = np.ones((devices, episodes, len(weights["embed"])), np.float32)  # The 1 is for biases.
    np.subtract(_with_logarithms(blocks), weights["centre"], out=seen[..., :-1])

    def layer(name: str, *parts: Singles) -> Singles:
        inputs[name] = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return _times(inputs[name], weights[name])

    first = _relu(layer("embed", seen))
    pooled = _relu(layer("pool", _mean(first), _mean(seen)))
    context = layer("context", pooled)
    second = _relu(layer("own", first), context[:, :width])
    outputs = layer("device", second) + layer("skip", seen)

    count = int(_scheduled_counts(weights, blocks)[0])
    order, device_slopes = _rank(outputs[..., 0], count, noise), np.zeros_like(outputs)
    scheduled = order.devices[:count], np.arange(episodes)
    values = outputs[..., 1:]
    if noise:
        normal = noise.normal(values.shape)
        values = values + noise.size * normal
        # The power of a device that is not scheduled changes nothing, so it gets no gradient.
        device_slopes[..., 0], device_slopes[..., 2:] = order.slopes, normal[..., 1:]
        device_slopes[(*scheduled, 1)] = normal[(*scheduled, 0)]
    # The power is a logistic function of the output, which gives fine control of low powers and 73%
    # of the cap at an output of 0. This is its logarithm.
    values[..., 0] = -np.logaddexp(0, -1 - 2 * values[..., 0])
    values[..., 1:] = np.tanh(values[..., 1:])

    third = _relu(layer("scheduled", seen[scheduled], values[scheduled]), context[:, width:])
    of_scheduled = _mean(inputs["scheduled"])
    deep = _relu(layer("deep", _relu(layer("slot", _mean(third), pooled, of_scheduled))))
    airtime = layer("airtime", deep, of_scheduled)
    airtime_slopes = np.zeros_like(airtime)
    if noise:
        normal = noise.normal(airtime.shape)
        airtime += AIRTIME_NOISE * noise.size * normal
        airtime_slopes = normal / AIRTIME_NOISE
    actions = _to_actions(scheduled, values, airtime)
    return Pass(actions, inputs, third > 0, device_slopes, airtime_slopes)


def backward(weights: Weights, done: Pass, advantages: Singles) -> dict[str, Singles]:
    """Return the gradient of Σ advantage × log-likelihood over the episodes, times the noise."""
    inputs, width, gradients = done.inputs, len(weights["own"]), {}

    def back(name: str, slopes: Singles, first_inputs: int = 0) -> Singles:
        """Store a layer's gradient, and return the slopes by its first `first_inputs` inputs."""
        gradients[name] = _rows(inputs[name]).T @ _rows(slopes)
        return _times(slopes, np.ascontiguousarray(weights[name][:first_inputs].T))

    def active(slopes: Singles, reader: str) -> Singles:
        """Apply the ReLU's derivative: keep the slopes of units that `reader` saw above 0."""
        slopes *= inputs[reader][..., : slopes.shape[-1]] > 0
        return slopes

    deep = active(back("airtime", advantages[:, None] * done.airtime_slopes, 2 * width), "airtime")
    slot = back("slot", active(back("deep", deep, 2 * width), "deep"), 3 * width)
    third = slot[:, :width] / len(done.scheduled_active) * done.scheduled_active
    back("scheduled", third)

    outputs = advantages[:, None] * done.device_slopes
    back("skip", outputs)
    second = active(back("device", outputs, width), "device")
    context = np.hstack([len(second) * _mean(second), len(third) * _mean(third)])
    pooled = active(slot[:, width:] + back("context", context, 2 * width), "context")
    first = back("own", second, width)
    first += back("pool", pooled, width) / len(first)
    back("embed", active(first, "own"))
    return gradients


class _Ranking(NamedTuple):
    devices: NDArray[np.intp]
    """`[place, episode]`, from the highest priority down."""
    slopes: Singles


def _rank(priorities: Singles, count: int, noise: Noise | None) -> _Ranking:
    """Sort the devices by priority, with logistic noise.

    Only who is among the first `count` matters. So each device's likelihood is that of being in or
    out, given the others' noisy priorities. This has the same mean gradient as the likelihood of
    the noise itself, but a device whose place is sure adds no variance.
    """
    if noise is None or count == len(priorities):
        return _Ranking(np.argsort(-priorities, axis=0, kind="stable"), np.zeros_like(priorities))
    noisy = priorities + noise.size * noise.rng.logistic(size=priorities.shape).astype(np.float32)
    order = np.argsort(-noisy, axis=0)
    last_in, first_out = np.take_along_axis(noisy, order[count - 1 : count + 1], axis=0)
    is_in = noisy >= last_in
    lead = priorities - np.where(is_in, first_out, last_in)
    return _Ranking(order, is_in - (1 + np.tanh(lead / (2 * noise.size))) / 2)


def _to_actions(scheduled: Any, values: Singles, airtime: Singles) -> Singles:
    """Return flat actions from −1 to 1. `values` are the power's logarithm and any further rows."""
    devices, episodes, further = values.shape
    actions = np.full((devices, episodes, further + 2), -1, np.float32)
    actions[(*scheduled, 0)] = 1
    actions[..., 1] = 2 * np.exp(values[..., 0]) - 1
    # The environment squares this row.
    actions[..., 2] = 2 * np.exp(np.minimum(airtime[:, 0] - _MAX_AIRTIME_OUTPUT, 0) / 2) - 1
    actions[..., 3:] = values[..., 1:]
    return actions.transpose(1, 2, 0).reshape(episodes, -1)


def _blocks(weights: Weights, observations: Singles) -> Singles:
    """Return the observations as `[device, episode, feature]`."""
    features = len(weights["centre"]) // 2
    if observations.shape[1] % features:
        raise BadInput(
            f"an observation of {observations.shape[1]} values is not {features} for each device; "
            "play the agent in the environment and wrappers that it was trained in"
        )
    return np.ascontiguousarray(
        observations.reshape(len(observations), -1, features).swapaxes(0, 1)
    )


def _scheduled_counts(weights: Weights, blocks: Singles) -> NDArray[Any]:
    """Return the number of devices that each episode schedules in a slot."""
    fixed = weights["block_share"]
    shares = np.repeat(fixed, blocks.shape[1]) if fixed[0] else blocks[0, :, BLOCK_SHARE]
    return np.asarray(np.rint(np.nan_to_num(shares) * len(blocks)).clip(1, len(blocks)))


def _with_logarithms(blocks: Singles) -> Singles:
    """Append each feature's signed logarithm.

    An airtime is bits over a rate. In logarithms that is a difference, which a layer can compute.
    """
    return np.concatenate([blocks, np.arcsinh(10 * blocks) / 2], axis=-1)


def _relu(values: Singles, plus: Singles | None = None) -> Singles:
    if plus is not None:
        values += plus
    return np.maximum(values, 0, out=values)


def _rows(values: Singles) -> Singles:
    return values.reshape(-1, values.shape[-1])


def _times(values: Singles, matrix: Singles) -> Singles:
    """Multiply the last axis. One flat product is faster than one for each device."""
    return (_rows(values) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def _mean(values: Singles) -> Singles:
    """Return the mean over devices. A product is several times faster than `mean`."""
    shares = np.full(len(values), 1 / len(values), np.float32)
    return (shares @ values.reshape(len(values), -1)).reshape(values.shape[1:])
