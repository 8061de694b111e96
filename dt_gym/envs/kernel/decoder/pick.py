"""`actions="pick"`: each step names one device. When every block has one, the slot is played."""

import math

import numpy as np
from gymnasium.spaces import Discrete

from ....model.fields import Floats
from ..action_kind import ActionKind, playable
from ..jit import entry, formula, stage
from ..maths import clip, decades, minimum
from ..observe import bounded
from ..records import LANES, Arrays, Batch, Group, Observation, Records, Spans, block, group_at
from ..shield.regularity import count_missing, horizons
from . import targets
from .fading import LN_10
from .targets import ASSESS, NO_OBSERVATION, OBSERVE, PLAY, run

PICK_FEATURES = ("picked", "allowed", "picks_left", "picked_goodput")
_ESTIMATES = block(targets.FEATURES)
_BLOCK = np.dtype([("estimates", _ESTIMATES), *block(PICK_FEATURES).descr], align=True)

_AHEAD_PER_LUCK = 2.0
"""`ahead` is this times ln(the picks' goodput / the usual goodput), clipped to ±1. So a slot with
good picks sends ahead, and one with poor picks stays short."""


def _step(spans: Spans, arrays: Arrays, actions: Floats, out: Observation) -> bool:
    full = np.empty((len(spans) * LANES, 3), np.uint64)
    count = _pick(spans, arrays, actions, full)
    if count < 0:
        return False
    if count:
        run(full[:count], arrays, NO_OBSERVATION, PLAY)
        _prepare(full[:count], arrays)
    _look(spans, arrays, out)
    return True


def _prepare(spans: Spans, arrays: Arrays) -> None:
    run(spans, arrays, NO_OBSERVATION, ASSESS)
    _forget_picks(spans, arrays)


def _look(spans: Spans, arrays: Arrays, out: Observation) -> None:
    estimates = np.empty((len(out), out.shape[1] // len(KIND.features) * targets.WIDTH), np.float32)
    run(spans, arrays, estimates, OBSERVE)
    _observe_picks(spans, arrays, estimates, out)


@entry("the picking of devices")
def _pick(spans: Spans, arrays: Arrays, actions: Floats, full: Spans) -> int:
    """Record each episode's pick, and write into `full` the spans of those with no pick left.

    Return the number of those spans, or −1 if the actions are not `playable`.
    """
    batch = Batch(*arrays)
    if not playable(spans, batch.outcomes, actions):
        return -1
    count = 0
    for span in spans:
        group = group_at(batch, span)
        episodes, devices, outcomes = group.episodes, group.devices, batch.outcomes
        for e in group.lanes:
            device = devices[_valid(actions[group.row + e, 0], devices, e)]
            device.rank[e] = device.picked[e] = 1.0
            episodes.picks_left[e] -= 1
            episodes.picked_sum[e] += device.useful_goodput[e]
            luck = LN_10 * decades(episodes.picked_sum[e] / episodes.usual_sum[e])
            episodes.ahead[e] = clip(_AHEAD_PER_LUCK * luck, -1.0, 1.0)
            outcome = outcomes[group.row + e]
            outcome.reward = outcome.delay_s = outcome.energy_j = outcome.cost = 0.0
            outcome.cost_energy = outcome.cost_accuracy = outcome.cost_regularity = 0.0
            if episodes.picks_left[e] == 0:
                if not (count and full[count - 1, 0] == group.number and full[count - 1, 2] == e):
                    full[count, 0], full[count, 1] = group.number, e
                    count += 1
                full[count - 1, 2] = e + np.uint64(1)
    return count


@formula
def _valid(wanted: float, devices: Records, e: int) -> int:
    """Return the device wanted if it is allowed, or else the allowed one that is most useful."""
    if 0 <= wanted < len(devices) and devices[int(wanted)].allowed[e]:
        return int(wanted)
    best, useful = 0, -math.inf
    for k in range(len(devices)):
        if devices[k].allowed[e] and devices[k].useful_goodput[e] > useful:
            best, useful = k, devices[k].useful_goodput[e]
    return best


@entry("the picking of devices")
def _forget_picks(spans: Spans, arrays: Arrays) -> None:
    """Start a slot with no device picked."""
    batch = Batch(*arrays)
    for span in spans:
        group = group_at(batch, span)
        episodes = group.episodes
        for e in group.lanes:
            episodes.picks_left[e], episodes.picked_sum[e] = episodes.block_count[e], 0.0
            episodes.has_picks[e] = 1.0
        for device in group.devices:
            for e in group.lanes:
                device.rank[e] = device.thrift[e] = device.picked[e] = 0.0


@entry("the picking of devices")
def _observe_picks(spans: Spans, arrays: Arrays, estimates: Observation, out: Observation) -> None:
    """Write each device's block of the decoder's observation, and then the features of picking."""
    batch, estimated, blocks = Batch(*arrays), estimates.view(_ESTIMATES), out.view(_BLOCK)
    for span in spans:
        group = group_at(batch, span)
        episodes, devices, deadlines = group.episodes, group.devices, group.deadlines
        _find_latest(group)
        for e in group.lanes:
            picks_left = episodes.picks_left[e] / episodes.block_count[e]
            picked_goodput = bounded(episodes.picked_sum[e] / episodes.usual_sum[e])
            for k in range(len(devices)):
                shown, picked = blocks[group.row + e, k], devices[k].picked[e]
                allowed = (picked == 0) & (deadlines[k, 0, e] <= episodes.latest[e])
                shown.estimates = estimated[group.row + e, k]
                shown.picked = picked
                shown.allowed = devices[k].allowed[e] = 1.0 if allowed else 0.0
                shown.picks_left = picks_left
                shown.picked_goodput = picked_goodput


@stage
def _find_latest(group: Group) -> None:
    """Set `latest`: to keep regularity, the next pick must be a device that is due by that slot."""
    episodes, deadlines = group.episodes, group.deadlines
    for e in group.lanes:
        episodes.latest[e] = math.inf
    for horizon in range(horizons(group)):
        count_missing(horizon, group)
        for e in group.lanes:
            episodes.picked_due[e] = episodes.devices_due[e] = 0.0
        for k, device in enumerate(group.devices):
            for e in group.lanes:
                due = 1.0 if deadlines[k, 0, e] <= episodes.slot[e] + horizon else 0.0
                episodes.devices_due[e] += due
                episodes.picked_due[e] += due * device.picked[e]
        for e in group.lanes:
            missing = (
                minimum(episodes.visits_now[e], episodes.devices_due[e]) - episodes.picked_due[e]
            )
            latest = episodes.slot[e] + horizon if missing >= episodes.picks_left[e] else math.inf
            episodes.latest[e] = minimum(episodes.latest[e], latest)


KIND = ActionKind(
    targets.FEATURES + PICK_FEATURES,
    Discrete,
    "the number of a device",
    step=_step,
    shielded_step=_step,
    look=_look,
    prepare=_prepare,
    mask="allowed",
    episode_fields=(
        *("picks_left", "picked_sum"),  # The second sums the useful goodputs of the picked.
        *("devices_due", "picked_due"),  # Due within a horizon: all devices, and the picked.
        "latest",
    ),
    device_fields=("picked", "allowed"),
)
