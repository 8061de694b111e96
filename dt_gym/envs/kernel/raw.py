"""The default actions: a priority, a power and an airtime for each device."""

from ...model.fields import Floats
from .account import account
from .action_kind import ActionKind, playable, three_per_device
from .jit import entry, inlined, stage
from .maths import clip
from .observe import FEATURES, observe
from .radio import fill_airtime, set_rates, transmit
from .records import Arrays, Batch, Group, Observation, Spans, group_at
from .reveal import reveal
from .schedule import schedule
from .shield.safe_action import shield


@entry("the simulator")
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


@entry("the shield")
def shielded_step(spans: Spans, arrays: Arrays, actions: Floats, out: Observation) -> bool:
    """Play a slot after the shield has made the actions safe."""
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


@entry("the simulator")
def look(spans: Spans, arrays: Arrays, out: Observation) -> None:
    """Write the observation of the present slot."""
    batch = Batch(*arrays)
    for span in spans:
        observe(group_at(batch, span), out)


@inlined
def _choose(actions: Floats, group: Group) -> None:
    _read(actions, group)
    schedule(group)
    set_rates(group)
    fill_airtime(group)


@stage
def _read(actions: Floats, group: Group) -> None:
    """Turn values from −1 to 1 into a priority, a power and an airtime for each device."""
    episodes, size = group.episodes, len(group.devices)
    for k, device in enumerate(group.devices):
        for e in group.lanes:
            row = group.row + e
            power = (clip(actions[row, size + k], -1.0, 1.0) + 1) / 2
            airtime = (clip(actions[row, 2 * size + k], -1.0, 1.0) + 1) / 2
            device.priority[e] = clip(actions[row, k], -1.0, 1.0)
            device.power_w[e] = device.max_power_w[e] * power
            device.airtime_s[e] = episodes.slot_s[e] * (airtime * airtime)


KIND = ActionKind(
    FEATURES,
    three_per_device,
    "a priority for each device, then a power for each, then an airtime for each",
    step,
    shielded_step,
    look,
)
