"""The settings of a distribution of instances, and the named scenarios."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import unknown
from .channel import PATH_LOSS_DB, PATH_LOSS_EXPONENT
from .fields import NOT_BOOL, Floats, check_size, numbers
from .limits import MAX_BITS, Limits

SCENARIOS: dict[str, dict[str, Any]] = {
    "paper": {},
    "crowded": {"devices": 14},
    "frugal": {"energy_j": 2e-5},
    "lossy": {"loss": "sampled"},
    "long": {"slots": 50, "fading_correlation": 0.9, "energy_j": 5e-4, "arrivals": "bursty"},
    "city": {"devices": 100, "blocks": 40, "slots": 20, "energy_j": 2e-4},
    "fresh": {"min_update": 0.25},
}
"""The named scenarios, each with the settings in which it differs from the defaults."""


class Settings(Limits):
    """A distribution of instances. The defaults are the `paper` scenario."""

    devices: Annotated[int, Field(ge=1), NOT_BOOL] = 10
    """K: the number of devices."""
    slots: Annotated[int, Field(ge=1), NOT_BOOL] = 10
    """N: the number of slots in an episode."""
    arrival_bits: Annotated[Floats, numbers(0, MAX_BITS / 100, (0, 1))] = np.array(3e5)
    """D: the mean number of bits that a device generates in a slot."""
    arrivals: Literal["constant", "bursty"] = "constant"
    """Bursty arrivals are exponential, with the same mean."""
    area_m: Annotated[float, Field(gt=0, le=1e7), NOT_BOOL] = 200.0
    """The side of the square in which devices are placed, with the server at its centre."""
    positions_m: Annotated[Floats, numbers(-1e7, 1e7, (2,))] | None = None
    """Each device's (x, y), with the server at (0, 0); drawn for each episode if None."""
    speed_m_s: Annotated[float, Field(ge=0, le=1e5), NOT_BOOL] = 0.0
    """Devices move this fast in straight lines, and turn back at the edge of the square."""
    path_loss_db: Annotated[float, Field(ge=0, le=300), NOT_BOOL] = PATH_LOSS_DB
    """The path loss at 1 km."""
    path_loss_exponent: Annotated[float, Field(ge=0, le=10), NOT_BOOL] = PATH_LOSS_EXPONENT
    """The path loss grows by ten times this many dB for each decade of distance."""
    shadowing_db: Annotated[float, Field(ge=0, le=50), NOT_BOOL] = 8.0
    """The standard deviation of shadowing, which is fixed for an episode."""
    rician_k: Annotated[float, Field(ge=0, allow_inf_nan=True), NOT_BOOL] = 0.0
    """κ: direct over scattered power, linear. 0 is Rayleigh fading, and inf is no fading."""
    fading_correlation: Annotated[float, Field(ge=0, le=1), NOT_BOOL] = 0.0
    """ρ: the correlation of the scattered part from one slot to the next."""
    loss: Literal["expected", "sampled"] = "expected"
    """Whether a transmission delivers its expected bits, or all or nothing by chance."""

    if TYPE_CHECKING:
        # Without this, type checkers would refuse one number for a field that holds an array.
        def __init__(self, **values: Any) -> None: ...

    @model_validator(mode="after")
    def _fit_shapes(self) -> Self:
        if self.positions_m is not None and "devices" not in self.model_fields_set:
            self.__dict__["devices"] = len(self.positions_m)
        check_size(self.slots, self.devices)
        self._spread_limits(self.slots, self.devices)
        self._spread("arrival_bits", (self.devices,), "one value, or one for each device")
        self._spread("positions_m", (self.devices, 2), "an (x, y) for each device")
        if self.speed_m_s and self.positions_m is not None:
            side_m = 2 * np.abs(self.positions_m).max()
            if side_m > self.area_m:
                raise ValueError(
                    f"positions_m lie outside the square of {self.area_m:g} m in which devices "
                    f"move; give an area_m of at least {side_m:g}"
                )
        return self

    def _plain(self, name: str, value: Any) -> Any:
        # JSON has no infinity.
        return "inf" if name == "rician_k" and value == np.inf else super()._plain(name, value)


def scenario_settings(scenario: str = "paper", /, **changes: Any) -> Settings:
    """Return the settings of a named scenario, with `changes` applied."""
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown("scenario", scenario, SCENARIOS)
    return Settings(**(SCENARIOS[scenario] | changes))
