"""The field's textbook schedulers. All are causal, and play through the shield."""

from .drift_plus_penalty import DriftPlusPenalty
from .max_age import MaxAge
from .proportional_fair import ProportionalFair

__all__ = ["DriftPlusPenalty", "MaxAge", "ProportionalFair"]
