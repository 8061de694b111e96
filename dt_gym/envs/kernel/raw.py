"""The default actions: a priority, a power and an airtime for each device."""

from ...model.validation import Floats
from .account import account
from .jit import entry, spliced, stage
from .kind import Kind, playable, three_a_device
from .maths import clip
from .observe import FEATURES, observe
from .radio import fill_airtime, tune
from .records import Arrays, Batch, Group, Observation, Spans, group_at, lanes
from .reveal import reveal
from .schedule import schedule
from .shield import shield
from .transmit import transmit


@entry
def step(spans: Spans, arrays: Arrays, actions: Floats, out: Observation) -> bool:
    """Play a slot as the actions say."""
    batch = Batch(*arrays)
    if not playable(spans, batch.outcomes, actions):
        return False
    for span in spans:
        group = group_at(batch, span)
        _choose(actions, group)
        transmit(group, batch.loss_draws, batch.history)
        account(group, batch.outcomes, batch.targets)
        reveal(group, batch.gain, batch.arrival_bits, batch.targets)
        observe(group, out)
    return True


@entry
def shielded_step(spans: Spans, arrays: Arrays, actions: Floats, out: Observation) -> bool:
    """Play a slot as the actions say, once they are safe."""
    batch = Batch(*arrays)
    if not playable(spans, batch.outcomes, actions):
        return False
    for span in spans:
        group = group_at(batch, span)
        _read(actions, group)
        shield(group)
        transmit(group, batch.loss_draws, batch.history)
        account(group, batch.outcomes, batch.targets)
        reveal(group, batch.gain, batch.arrival_bits, batch.targets)
        observe(group, out)
    return True


@entry
def look(spans: Spans, arrays: Arrays, out: Observation) -> None:
    """Observe the present."""
    batch = Batch(*arrays)
    for span in spans:
        observe(group_at(batch, span), out)


@spliced
def _choose(actions: Floats, group: Group) -> None:
    _read(actions, group)
    schedule(group)
    tune(group)
    fill_airtime(group)


@stage
def _read(actions: Floats, group: Group) -> None:
    episodes, size = group.episodes, len(group.devices)
    for k, device in enumerate(group.devices):
        for e in lanes(group):
            row = group.row + e
            device.priority[e] = actions[row, k]
            device.power_w[e] = actions[row, size + k]
            device.airtime_s[e] = actions[row, 2 * size + k]
        for e in lanes(group):
            power = (clip(device.power_w[e], -1.0, 1.0) + 1) / 2
            airtime = (clip(device.airtime_s[e], -1.0, 1.0) + 1) / 2
            device.priority[e] = clip(device.priority[e], -1.0, 1.0)
            device.power_w[e] = device.max_power_w[e] * power
            device.airtime_s[e] = episodes.slot_s[e] * (airtime * airtime)


KIND = Kind(
    FEATURES,
    three_a_device,
    "a priority for each device, then a power for each, then an airtime for each",
    step,
    shielded_step,
    look,
)
