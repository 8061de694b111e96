"""`tuned_power`: everyone at the best common power, with steps 1 and 3."""

from .alternating import Alternating


class TunedPower(Alternating):
    """`alternating` without step 2: a fairer measure of power control than `equal_power`."""

    controls_power = False
