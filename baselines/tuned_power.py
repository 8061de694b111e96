"""`tuned_power`: everyone sends at the best common power; schedule and bits are optimised."""

from .alternating import Alternating


class TunedPower(Alternating):
    """`alternating` without power control: a fairer measure of its gain than `equal_power`."""

    controls_power = False
