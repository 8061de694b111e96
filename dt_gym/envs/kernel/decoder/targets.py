"""`actions="targets"`: the agent gives three values for each device, and the decoder does the rest.

`rank` raises the device's claim to a block, `thrift` makes it keep more energy for later slots, and
the mean of `ahead` says how much to send beyond what accuracy needs now.
"""

import numpy as np

from ....model.fields import Floats
from ..account import account
from ..action_kind import ActionKind, playable, three_per_device
from ..jit import entry
from ..maths import clip
from ..radio import transmit
from ..records import Arrays, Batch, Observation, Spans, group_at
from ..reveal import reveal
from . import airtime, decode, estimates, fading, observe
from .observe import FEATURES, OWN, WIDTH, observe_estimates

__all__ = ["FEATURES", "KIND", "OWN", "WIDTH", "run"]

PLAY, ASSESS, OBSERVE = 1, 2, 4
NO_OBSERVATION = np.empty((0, 0), np.float32)


@entry("the decoder")
def run(spans: Spans, arrays: Arrays, out: Observation, parts: int) -> None:
    """Do the `parts` of a step that are asked for: any of `PLAY | ASSESS | OBSERVE`.

    They are one function so that each is compiled once, whichever combinations are used.
    """
    batch = Batch(*arrays)
    for span in spans:
        group = group_at(batch, span)
        if parts & PLAY:
            decode.decode(group)
            transmit(group, batch.loss_draws, batch.history)
            account(group, batch.outcomes, batch.targets)
            reveal(group, batch.gain, batch.arrival_bits, batch.targets)
        if parts & ASSESS:
            estimates.assess(batch.targets, group)
        if parts & OBSERVE:
            observe_estimates(group, out)


@entry("the decoder")
def _read(spans: Spans, arrays: Arrays, actions: Floats) -> bool:
    """Store the actions for the decoder, or return False if they are not `playable`."""
    batch = Batch(*arrays)
    if not playable(spans, batch.outcomes, actions):
        return False
    for span in spans:
        group = group_at(batch, span)
        episodes, devices, size = group.episodes, group.devices, len(group.devices)
        for e in group.lanes:
            row, ahead = group.row + e, 0.0
            for k in range(size):
                devices[k].rank[e] = clip(actions[row, k], -1.0, 1.0)
                devices[k].thrift[e] = clip(actions[row, size + k], -1.0, 1.0)
                ahead += clip(actions[row, 2 * size + k], -1.0, 1.0)
            episodes.ahead[e], episodes.has_picks[e] = ahead / size, 0.0
    return True


def _step(spans: Spans, arrays: Arrays, actions: Floats, out: Observation) -> bool:
    if not _read(spans, arrays, actions):
        return False
    run(spans, arrays, out, PLAY | ASSESS | OBSERVE)
    return True


_PARTS = (fading, estimates, airtime, decode, observe)

KIND = ActionKind(
    FEATURES,
    three_per_device,
    "a rank for each device, then a thrift for each, then an ahead for each",
    step=_step,
    shielded_step=_step,  # The decoder already keeps every limit that the shield would.
    look=lambda spans, arrays, out: run(spans, arrays, out, OBSERVE),
    prepare=lambda spans, arrays: run(spans, arrays, NO_OBSERVATION, ASSESS),
    episode_fields=sum((part.EPISODE_FIELDS for part in _PARTS), ()),
    device_fields=sum((part.DEVICE_FIELDS for part in _PARTS), ()),
)
