"""The field's textbook schedulers. All are causal, and play through the shield."""

from .drift_plus_penalty import DriftPlusPenalty
from .ranked import MaxAge, ProportionalFair

__all__ = ["DriftPlusPenalty", "MaxAge", "ProportionalFair"]
