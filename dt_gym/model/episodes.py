"""Many episodes as bare arrays, which are much cheaper to make than instances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import BadInput
from .instance import Instance
from .limits import Limits
from .validation import Floats


class Episodes(NamedTuple):
    """The random part of a batch of instances, each array led by the batch dimension.

    NaN stands for a mean or position that is not known. `loss_draws` has no slots where loss is
    expected and not sampled. `positions_m` has slots only where devices move.
    """

    gain: Floats
    arrival_bits: Floats
    loss_draws: Floats
    mean_gain: Floats
    mean_arrival_bits: Floats
    positions_m: Floats

    @classmethod
    def of(cls, instances: Sequence[Instance]) -> "Episodes":
        """Stack instances that have the same limits and the same kind of loss."""
        first = instances[0]
        for other in instances[1:]:
            same = all(np.array_equal(v, getattr(first, k)) for k, v in other.limits().items())
            if not same or (other.loss_draws is None) != (first.loss_draws is None):
                raise BadInput("a batch needs instances of one size, with the same limits and loss")
        absent = {
            "loss_draws": np.empty((0, first.devices)),
            "positions_m": np.full((first.devices, 2), np.nan),
        }

        def stack(name: str) -> Floats:
            default = absent.get(name, np.full(first.devices, np.nan))
            values = (getattr(instance, name) for instance in instances)
            rows = [default if value is None else value for value in values]
            return np.array(np.broadcast_arrays(*rows) if name == "positions_m" else rows)

        return cls(*map(stack, cls._fields))

    def instance(self, index: int, limits: Limits) -> Instance:
        """Return one episode as an instance with the given limits."""
        rows = {name: array[index] for name, array in zip(self._fields, self, strict=True)}
        known = {name: row for name, row in rows.items() if row.size and not np.isnan(row).any()}
        return Instance(**limits.limits(), **known)
