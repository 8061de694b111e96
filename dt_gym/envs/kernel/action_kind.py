"""What each value of `actions=` must provide: a space, features, and a step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from ...model.fields import Floats
from .jit import stage
from .records import LANES, Arrays, Observation, Records, Spans

Step = Callable[[Spans, Arrays, Floats, Observation], bool]
"""Plays `[episode, value]` actions and observes, or returns False if they are not `playable`."""


class ActionKind(NamedTuple):
    """A kind of action. Each is defined in a file of its own, and listed in `registry`."""

    features: tuple[str, ...]
    """The names of the features that the observation has for each device."""
    space: Callable[[int], Space[Any]]
    """The action space for a number of devices."""
    meaning: str
    """What an action holds, for error messages."""
    step: Step
    """Plays a step as the action says."""
    shielded_step: Step
    """Plays a step with the shield on."""
    look: Callable[[Spans, Arrays, Observation], None]
    """Writes the observation of the present, and plays nothing."""
    prepare: Callable[[Spans, Arrays], None] | None = None
    """Updates the kind's own state for a slot that its `step` did not lead to: the first slot, or
    the one after an action in physical units."""
    mask: str | None = None
    """The device field that says which actions are valid, if some are not."""
    episode_fields: tuple[str, ...] = ()
    """The fields that this kind adds to `records.EPISODE`."""
    device_fields: tuple[str, ...] = ()
    """The fields that this kind adds to `records.DEVICE`."""


def three_per_device(devices: int) -> Box:
    """Return the space of three values from −1 to 1 for each device."""
    return Box(-1, 1, (3 * devices,), np.float32)


@stage
def playable(spans: Spans, outcomes: Records, actions: Floats) -> bool:
    """Return whether every episode is running and has an action without NaN."""
    flaws = 0
    for span in spans:
        # This also holds for a single environment, whose only group has the number 0.
        first = span[0] * np.uint64(LANES)
        for row in range(first + span[1], first + span[2]):
            flaws += outcomes[row].ended
        for value in actions[first + span[1] : first + span[2]].flat:
            flaws += value != value  # Only NaN differs from itself.
    return flaws == 0
