"""Lengthens an airtime that all devices share, until they deliver the bits that are needed."""

import math

from ..jit import stage
from ..maths import maximum, minimum, where
from ..records import Group, anywhere

ROUNDING = 1e-9
"""A relative difference this small is taken for rounding. The checker tolerates far more."""


@stage
def stretch(group: Group) -> None:
    """Raise `common_s`, and the airtimes up to `longest_s`, until they deliver `needed_bits`.

    Where they cannot, every device sends all that it can, and the episode is marked as `short`.

    The bits delivered are piecewise linear in the common airtime. Each step of the search assumes
    the steepest slope that is still to come, so it cannot overshoot. It also goes at least to the
    next kink, which limits the number of steps.
    """
    episodes = group.episodes
    for e in group.lanes:
        episodes.short[e], episodes.stretching[e] = 0.0, 1.0
    while anywhere(episodes.stretching, group):
        _measure_slopes(group)
        for e in group.lanes:
            needed_bits, short_bits = episodes.needed_bits[e], episodes.short_bits[e]
            common_s, kink_s = episodes.common_s[e], episodes.kink_s[e]
            unmet = (
                (episodes.stretching[e] > 0)
                & (short_bits > ROUNDING * needed_bits)
                & (needed_bits > 0)
            )
            moves = unmet & (episodes.steepest[e] > 0)
            exact_s = common_s + short_bits / episodes.slope[e]
            further_s = maximum(kink_s, common_s + short_bits / episodes.steepest[e])
            arrives, short = exact_s <= kink_s, episodes.short[e]
            episodes.common_s[e] = (exact_s if arrives else further_s) if moves else common_s
            episodes.short[e] = 1.0 if unmet & (not moves) else short
            episodes.stretching[e] = 1.0 if moves & (not arrives) else 0.0
    for device in group.devices:
        for e in group.lanes:
            airtime_s = maximum(device.airtime_s[e], episodes.common_s[e])
            device.airtime_s[e] = minimum(airtime_s, device.longest_s[e])


@stage
def _measure_slopes(group: Group) -> None:
    """Find the bits missing at `common_s`, the slopes there and beyond, and the next kink."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.short_bits[e], episodes.kink_s[e] = episodes.needed_bits[e], math.inf
        episodes.slope[e] = episodes.steepest[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            own_s, longest_s = device.airtime_s[e], device.longest_s[e]
            common_s, goodput = episodes.common_s[e], device.rate[e] * device.chance[e]
            grows, follows = maximum(own_s, common_s) < longest_s, own_s <= common_s
            kink_s = where(follows, longest_s, own_s) if grows else math.inf
            episodes.short_bits[e] -= goodput * minimum(maximum(own_s, common_s), longest_s)
            episodes.steepest[e] += goodput if grows else 0.0
            episodes.slope[e] += goodput if grows & follows else 0.0
            episodes.kink_s[e] = minimum(episodes.kink_s[e], kink_s)
