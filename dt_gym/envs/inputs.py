"""Checks on what users hand to an environment."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from ..errors import BadInput, unknown
from ..model.fields import Bools, Floats
from ..model.instance import Instance
from ..model.slot import Decision

_RAW = "a priority for each device, then a power for each, then an airtime for each"
NO_SLOT_PLAYED = "no slot has been played in this episode; call step() first"


def no_episode() -> ResetNeeded:
    """Return the error for a call before the first reset."""
    return ResetNeeded("no episode has begun; call reset() first")


def episode_ended() -> ResetNeeded:
    """Return the error for a step after the last."""
    return ResetNeeded("the episode has ended; call reset() to start another")


def require_names(kind: str, given: Iterable[str], valid: Sequence[str]) -> None:
    """Refuse a name that is not among the valid ones, and suggest the nearest."""
    if strays := sorted(set(given) - set(valid), key=str):
        raise unknown(kind, strays[0], valid)


def checked_flag(name: str, value: Any) -> bool:
    """Return a switch as a bool, refusing text such as "false", which would count as true."""
    if value not in (True, False):
        raise BadInput(f"{name} is {value!r}; give True or False")
    return bool(value)


def checked_render_mode(mode: str | None, metadata: dict[str, Any]) -> str | None:
    """Return `mode` if it is None or one that the environment offers."""
    if mode not in (None, *metadata["render_modes"]):
        raise unknown("render_mode", mode, metadata["render_modes"])
    return mode


def checked_autoreset_mode(mode: Any) -> AutoresetMode:
    """Return a mode, given as such or by its value."""
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown("autoreset_mode", mode, [mode.value for mode in AutoresetMode]) from None


def checked_step_limit(steps: Any) -> int | None:
    """Return `max_episode_steps`, or None for no limit, which Gymnasium also writes as −1."""
    if steps is None or steps == -1:
        return None
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
        raise BadInput(f"max_episode_steps is {steps!r}; give a whole number from 1")
    return int(steps)


def checked_mask(mask: Any, size: int) -> Bools:
    """Return a copy of a `reset_mask`, or all copies if there is none."""
    values = np.ones(size, bool) if mask is None else np.array(mask)
    if values.dtype != bool or values.shape != (size,) or not values.any():
        raise BadInput(f"reset_mask needs a bool for each of the {size} copies, at least one True")
    return values


def checked_actions(actions: Any, shape: tuple[int, ...], meaning: str = _RAW) -> Floats:
    """Return a fresh float64 copy of `actions`, which must have `shape`."""
    try:
        values = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError):
        raise BadInput(f"the action is not numeric; give an array of shape {shape}") from None
    if values.shape != shape:
        raise BadInput(f"the action has shape {values.shape}; give shape {shape}: {meaning}")
    return values


def refuse_nan(actions: Floats) -> None:
    """Refuse an action, or a batch of them, that holds NaN."""
    if np.isnan(actions.max()):
        index = np.argwhere(np.isnan(actions))[0, -1]
        raise BadInput(f"the action is NaN at index {index}; give numbers from -1 to 1")


def checked_raw_action(action: Any, rows: int, devices: int, batch: tuple[int, ...] = ()) -> Floats:
    """Return a flat action as `[row, device]`, clipped to lie from −1 to 1."""
    meaning = _RAW if rows == 3 else f"{rows} rows of a value for each device, end to end"
    values = checked_actions(action, (rows * devices, *batch), meaning)
    refuse_nan(values)
    return values.clip(-1, 1).reshape(rows, devices, *batch)


def checked_picks(actions: Any, shape: tuple[int, ...], meaning: str, devices: int) -> Floats:
    """Return the picked devices' numbers as floats. Each may be given as an array of one."""
    nested = isinstance(actions, np.ndarray) and actions.shape == (*shape, 1)
    values = checked_actions(actions[..., 0] if nested else actions, shape, meaning)
    wrong = (values != np.floor(values)) | (values < 0) | (values >= devices)
    if wrong.any():
        raise BadInput(
            f"the action is {values[wrong][0]:g}; give a whole number from 0 to {devices - 1}"
        )
    return values


@lru_cache(maxsize=64)
def action_form(actions: str, devices: int) -> tuple[tuple[int, ...], str, int]:
    """Return an action's shape, its meaning in words, and how many devices it can pick, or 0."""
    # Imported here, so that a process which only runs a policy never loads Numba.
    from .kernel.registry import kind_of

    kind = kind_of(actions)
    space = kind.space(devices)
    return space.shape or (), kind.meaning, devices if isinstance(space, Discrete) else 0


class ActionReader:
    """Checks one action of a kind, or a batch of them."""

    def __init__(self, actions: str, devices: int, batch: tuple[int, ...]) -> None:
        shape, self.meaning, self.picks = action_form(actions, devices)
        self.shape = (*batch, *shape)

    def read(self, actions: Any) -> NDArray[Any]:
        """Return the actions as an array of the right shape, which may be the one given."""
        if self.picks:
            return checked_picks(actions, self.shape, self.meaning, self.picks)
        if (
            type(actions) is np.ndarray
            and actions.shape == self.shape
            and actions.dtype.kind == "f"
        ):
            return actions
        return checked_actions(actions, self.shape, self.meaning)


def checked_instances(options: dict[str, Any], size: int, devices: int) -> list[Instance] | None:
    """Return an instance for each copy of a batch, if the options of `reset` give any."""
    if not options.keys() & {"instance", "instances"}:
        return None
    given = options.get("instances", [options.get("instance")] * size)
    if not isinstance(given, Sequence) or len(given) != size:
        raise BadInput(f"give a list of {size} instances, one for each environment")
    return [checked_instance(instance, devices) for instance in given]


def checked_instance(instance: Any, devices: int) -> Instance:
    """Return `instance` if an environment with this many devices can play it."""
    if not isinstance(instance, Instance):
        raise BadInput(
            f"the instance is a {type(instance).__name__}; give a dt_gym.Instance, "
            "as from Instance.load(path)"
        )
    if instance.devices != devices:
        raise BadInput(
            f"the instance has {instance.devices} devices, but the environment has {devices}; "
            f"make the environment with devices={instance.devices}"
        )
    return instance


def checked_decision(decision: Any, devices: int) -> Floats:
    """Return (x, p, d), given in that order or as a dict, as a fresh `[3, device]` array."""
    remedy = f"give (scheduled, power_w, bits), each with {devices} numbers"
    try:
        parts = Decision(**decision) if isinstance(decision, dict) else decision
        values = np.array(parts, np.float64, order="C")
    except (TypeError, ValueError):
        raise BadInput(f"the decision is not three rows of numbers; {remedy}") from None
    if values.shape != (3, devices):
        raise BadInput(f"the decision has shape {values.shape}; {remedy}")
    if not np.isfinite(values).all():
        raise BadInput(f"the decision holds NaN or infinity; {remedy}")
    if ((values[0] != 0) & (values[0] != 1)).any():
        raise BadInput("scheduled holds a value other than 0 or 1; give 0 or 1 for each device")
    return values
