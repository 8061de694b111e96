"""Who transmits in each slot, at what power, and how many bits."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from .fields import Bools, Floats, Validated, numbers

_TABLES = ("scheduled", "power_w", "bits")


def _as_flags(values: Floats) -> Bools:
    flags = values.astype(bool)
    if np.count_nonzero(flags != values):
        slot, device = np.argwhere(flags != values)[0]
        raise ValueError(f"[{slot}][{device}] is {values[slot, device]:g}; give 0 or 1")
    flags.flags.writeable = False
    return flags


class Plan(Validated):
    """Three `[slot, device]` tables. Whether they keep the limits is for `check` to say."""

    scheduled: Annotated[Bools, numbers(0, 1, (2,)), AfterValidator(_as_flags)]
    """x: whether the device has a block."""
    power_w: Annotated[Floats, numbers(-np.inf, np.inf, (2,))]
    """p: its transmit power."""
    bits: Annotated[Floats, numbers(-np.inf, np.inf, (2,))]
    """d: the bits that it sends."""

    def __init__(self, /, *tables: Any, **named: Any) -> None:
        if len(tables) > len(_TABLES):
            raise TypeError("a plan has three tables: scheduled, power_w and bits")
        super().__init__(**dict(zip(_TABLES, tables, strict=False)), **named)

    @model_validator(mode="after")
    def _same_shapes(self) -> Self:
        for name, table in vars(self).items():
            if table.shape != self.scheduled.shape:
                raise ValueError(
                    f"{name} has shape {table.shape}, but scheduled has {self.scheduled.shape}; "
                    "give three [slot][device] tables of one shape"
                )
        return self

    def _plain(self, name: str, value: Any) -> Any:
        return (value.astype(int) if name == "scheduled" else value).tolist()
