"""What the reward consists of, and the weights of its penalties."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from ..model.validation import Validated

_Weight = Annotated[float, Field(ge=0)]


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

    def cost(self, violations: Mapping[str, float]) -> float:
        """Return a slot's cost, from the amount by which it violates each kind of limit."""
        cost = 0.0
        for kind, amount in violations.items():
            weight = getattr(self, f"penalty_{kind}")
            if amount > 0:
                cost += self.penalty_flat + (weight * amount if weight else 0)  # 0 × ∞ is 0.
        return cost
