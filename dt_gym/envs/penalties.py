"""What the reward consists of, and the weights of its penalties."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..model.fields import Validated

_Weight = Annotated[float, Field(ge=0)]

OWN_LIMIT_WEIGHT = 5.0
"""The default of `penalty_<kind>` for a limit that a variant adds."""


class Penalties(Validated):
    """What breaking a limit costs, and whether the reward includes that cost."""

    reward: Literal["penalised", "delay"] = "penalised"
    """−delay/`slot_s` less the cost, or with "delay" without it. `info` is the same either way."""
    penalty_flat: _Weight = 0.5
    """For each kind of limit violated in a slot."""
    penalty_energy: _Weight = 5.0
    """For each whole budget newly overspent."""
    penalty_accuracy: _Weight = 5.0
    """For each slot's worth of bits missing."""
    penalty_regularity: _Weight = 0.5
    """For each visit missing."""

    def cost(self, violations: Mapping[str, Any], **own_weights: float) -> Any:
        """Return a slot's cost, from the amount by which it violates each kind of limit.

        `own_weights` holds `penalty_<kind>` for the limits that a variant adds.
        """
        cost: Any = 0.0
        for kind, amount in violations.items():
            name = f"penalty_{kind}"
            weight = own_weights.get(name, getattr(self, name, OWN_LIMIT_WEIGHT))
            charge = self.penalty_flat + (weight * amount if weight else 0)  # 0 × ∞ is 0.
            cost = cost + np.where(amount > 0, charge, 0)
        return cost if np.ndim(cost) else float(cost)
