"""The weights in the reward."""

from typing import Annotated

from pydantic import Field

from ..model.validation import Validated

_Weight = Annotated[float, Field(ge=0)]


class Penalties(Validated):
    """What the reward charges for breaking a limit."""

    penalty_flat: _Weight = 0.5
    """For each kind of limit violated in a slot."""
    penalty_energy: _Weight = 5.0
    """For each whole budget newly overspent."""
    penalty_accuracy: _Weight = 5.0
    """For each slot's worth of bits missing."""
    penalty_regularity: _Weight = 0.5
    """For each visit missing."""
