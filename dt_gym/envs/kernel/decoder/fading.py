"""Learns during an episode how far gains stray from their means, and how long that lasts.

A *fade* is the natural logarithm of a gain over its mean.
"""

import math

from ..jit import stage
from ..maths import clip, maximum
from ..records import Group

LN_10 = math.log(10)

# Until it has seen many fades, the decoder expects Rayleigh fading that is new in every slot.
_PRIOR_READINGS = 4
"""That prior weighs as much as this many readings, so it matters only in the first slots."""
_RAYLEIGH_MEAN = -0.577
"""The mean of such a fade: minus Euler's constant γ."""
_RAYLEIGH_SQUARE = 1.978
"""The mean of its square: γ² + π²/6."""
_RAYLEIGH_CHANGE = 3.29
"""The mean square of its change from one slot to the next: π²/3."""
_MAX_FADE = 7.0
"""Fades are cut at 30 dB, so that one dead slot does not swamp the sums."""
_NEWEST_WEIGHT = 0.5
"""The weight of this slot in `recent_fade`, a moving average over about two slots."""

# `trust`, from 0 to 1, is how much of a device's recent fade is expected to last.
_TRUST_SLOPE, _TRUST_OFFSET = 1.6, 0.4
"""Trust is 0 up to a persistence of 1/4, which chance alone can give, and 1 from 7/8 on."""
_LASTING_TRUST, _FADING_TRUST_SLOTS, _HALVING_SLOTS = 0.3, 7, 9
"""A fade says less about many later slots than about few. So trust is scaled by a factor that falls
from 1 in the last slot towards 0.3 when very many slots are left."""

EPISODE_FIELDS = (
    *("fade_sum", "square_sum", "change_sum"),  # Sums of fades, squares, squared changes.
    *("bias", "change"),  # The mean fade, and the mean square of its change in a slot.
    "persistence",  # The correlation of one slot's fade with the next.
    "trust",  # The weight of a device's recent fade in its usual gain.
)
DEVICE_FIELDS = ("fade", "recent_fade")


@stage
def learn_fades(first: bool, group: Group) -> None:
    """Update the statistics with this slot's fades. In the `first` slot, start them anew."""
    episodes, size = group.episodes, len(group.devices)
    for e in group.lanes:
        if first:
            episodes.fade_sum[e] = episodes.square_sum[e] = episodes.change_sum[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            fade = LN_10 * (device.gain_decades[e] - device.mean_gain_decades[e])
            fade = clip(fade, -_MAX_FADE, _MAX_FADE)
            step = fade - device.fade[e]
            recent = (1 - _NEWEST_WEIGHT) * device.recent_fade[e] + _NEWEST_WEIGHT * fade
            episodes.fade_sum[e] += fade
            episodes.square_sum[e] += fade * fade
            episodes.change_sum[e] += 0.0 if first else step * step
            device.fade[e], device.recent_fade[e] = fade, fade if first else recent
    for e in group.lanes:
        slot = episodes.slot[e]
        left = maximum(episodes.slots[e] - slot, 1.0)
        count, changes = size * (slot + 1) + _PRIOR_READINGS, size * slot + _PRIOR_READINGS
        bias = (episodes.fade_sum[e] + _PRIOR_READINGS * _RAYLEIGH_MEAN) / count
        square = (episodes.square_sum[e] + _PRIOR_READINGS * _RAYLEIGH_SQUARE) / count
        change = (episodes.change_sum[e] + _PRIOR_READINGS * _RAYLEIGH_CHANGE) / changes
        spread = square - bias * bias
        persistence = 0.0 if first else clip(1 - change / (2 * spread), 0.0, 1.0)
        episodes.bias[e], episodes.change[e] = bias, change
        episodes.persistence[e] = persistence
        nearness = _LASTING_TRUST + _FADING_TRUST_SLOTS / (left + _HALVING_SLOTS)
        episodes.trust[e] = clip(_TRUST_SLOPE * persistence - _TRUST_OFFSET, 0.0, 1.0) * nearness
