"""`actions="targets"`: a rank, a thrift and an ahead for each device, for the decoder."""

import numpy as np

from ...model.validation import Floats
from . import airtime, decoder, outlook
from .account import account
from .decoder import decode
from .jit import entry
from .kind import Kind, playable, three_a_device
from .maths import clip
from .observe_outlook import FEATURES, OWN, WIDTH, observe_outlook
from .outlook import assess
from .records import Arrays, Batch, Observation, Spans, group_at, lanes
from .reveal import reveal
from .transmit import transmit

__all__ = ["FEATURES", "KIND", "OWN", "WIDTH", "run"]

PLAY, ASSESS, OBSERVE = 1, 2, 4
NOTHING = np.empty((0, 0), np.float32)


@entry
def run(spans: Spans, arrays: Arrays, out: Observation, parts: int) -> None:
    """Do some parts of a step. One function for all of them is compiled only once."""
    batch = Batch(*arrays)
    for span in spans:
        group = group_at(batch, span)
        if parts & PLAY:
            decode(group)
            transmit(group, batch.loss_draws, batch.history)
            account(group, batch.outcomes, batch.targets)
            reveal(group, batch.gain, batch.arrival_bits, batch.targets)
        if parts & ASSESS:
            assess(batch.targets, group)
        if parts & OBSERVE:
            observe_outlook(group, out)


@entry
def _read(spans: Spans, arrays: Arrays, actions: Floats) -> bool:
    batch = Batch(*arrays)
    if not playable(spans, batch.outcomes, actions):
        return False
    for span in spans:
        group = group_at(batch, span)
        episodes, devices, size = group.episodes, group.devices, len(group.devices)
        for e in lanes(group):
            row, ahead = group.row + e, 0.0
            for k in range(size):
                devices[k].rank[e] = clip(actions[row, k], -1.0, 1.0)
                devices[k].thrift[e] = clip(actions[row, size + k], -1.0, 1.0)
                ahead += clip(actions[row, 2 * size + k], -1.0, 1.0)
            episodes.ahead[e], episodes.given[e] = ahead / size, 0.0
    return True


def _step(spans: Spans, arrays: Arrays, actions: Floats, out: Observation) -> bool:
    if not _read(spans, arrays, actions):
        return False
    run(spans, arrays, out, PLAY | ASSESS | OBSERVE)
    return True


KIND = Kind(
    FEATURES,
    three_a_device,
    "a rank for each device, then a thrift for each, then an ahead for each",
    step=_step,
    shielded_step=_step,  # The decoder keeps all that the shield keeps.
    look=lambda spans, arrays, out: run(spans, arrays, out, OBSERVE),
    prepare=lambda spans, arrays: run(spans, arrays, NOTHING, ASSESS),
    episode_fields=outlook.EPISODE_FIELDS + airtime.EPISODE_FIELDS + decoder.EPISODE_FIELDS,
    device_fields=outlook.DEVICE_FIELDS + airtime.DEVICE_FIELDS + decoder.DEVICE_FIELDS,
)
