"""What each value of `actions=` must provide: a space, features, and a step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from ...model.validation import Floats
from .jit import stage
from .records import LANES, Arrays, Observation, Records, Spans

Step = Callable[[Spans, Arrays, Floats, Observation], bool]
"""Plays `[episode, value]` actions and observes, or returns False if they are not `playable`."""


class ActionKind(NamedTuple):
    """A kind of action. It lives in one file, and `kinds` names it."""

    features: tuple[str, ...]
    """The observation's block for each device."""
    space: Callable[[int], Space[Any]]
    """The action space for a number of devices."""
    meaning: str
    """What an action holds, for error messages."""
    step: Step
    shielded_step: Step
    look: Callable[[Spans, Arrays, Observation], None]
    """Observes without playing."""
    prepare: Callable[[Spans, Arrays], None] | None = None
    """Takes in a slot that `step` did not reveal: the first, or the one after a decision."""
    mask: str | None = None
    """The device field that says which actions are valid, if some are not."""
    episode_fields: tuple[str, ...] = ()
    """What it adds to `EPISODE`,"""
    device_fields: tuple[str, ...] = ()
    """and to `DEVICE`."""


def three_per_device(devices: int) -> Box:
    """Return the space of three values from −1 to 1 for each device."""
    return Box(-1, 1, (3 * devices,), np.float32)


@stage
def playable(spans: Spans, outcomes: Records, actions: Floats) -> bool:
    """Return whether every episode is running and has an action without NaN."""
    flaws = 0
    for span in spans:
        # With one lane there is only group 0.
        first = span[0] * np.uint64(LANES)
        for row in range(first + span[1], first + span[2]):
            flaws += outcomes[row].ended
        values = actions[first + span[1] : first + span[2]].reshape(-1)
        for i in range(len(values)):
            flaws += np.isnan(values[i])
    return flaws == 0
