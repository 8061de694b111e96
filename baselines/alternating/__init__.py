"""Algorithm 1 of Yang et al., with a file for each of its steps."""

from .algorithm import Alternating

__all__ = ["Alternating"]
