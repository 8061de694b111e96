"""Checks on what users hand to an environment."""

from typing import Any

import numpy as np

from ..errors import BadInput, unknown
from ..model.instance import Instance
from ..model.slot import Decision
from ..model.validation import Floats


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


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """Return a fresh float64 copy of `actions`, which must have `shape`."""
    try:
        values = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError):
        raise BadInput(f"the action is not numeric; give an array of shape {shape}") from None
    if values.shape != shape:
        raise BadInput(
            f"the action has shape {values.shape}; give shape {shape}: "
            "a priority for each device, then a power for each, then an airtime for each"
        )
    return values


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
