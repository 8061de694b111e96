"""Brings a problem that is written in SI units to sizes near 1, at which solvers are reliable.

A size is found by evaluating an expression with every unknown near its typical size.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm

from ..model.fields import Floats

_PROPORTIONAL = (
    *(cp.cumsum, cp.cummax, cp.max, cp.min, cp.maximum, cp.minimum, cp.abs, cp.sum_largest),
    *(cp.norm1, cp.norm_inf, Pnorm, GeoMean, cp.rel_entr, cp.kl_div),
)
"""The functions for which f(s·x) = s·f(x)."""


def sizes(groups: list[list[Any]], variables: list[cp.Variable]) -> list[Floats]:
    """Return, for each group of expressions, the size of the largest of them in every entry."""
    rng = np.random.default_rng(0)
    largest: list[Any] = [0.0] * len(groups)
    # Two points, since the terms of a difference may happen to cancel at one.
    for _ in range(2):
        for variable in variables:
            variable.value = rng.uniform(0.5, 1.5, variable.shape)
        for index, group in enumerate(groups):
            for expression in group:
                largest[index] = np.maximum(largest[index], _magnitude(expression))
    return [np.where(size > 0, size, np.max(size) or 1) for size in largest]


def with_scaled_arguments(expression: Any) -> Any:
    """Return an equal expression whose functions have arguments near 1. Call `sizes` first.

    CVXPY adds a hidden unknown for each function such as `cumsum` or `square`, in the units of
    its argument. Without this, a square of microjoules would be lost in the solver's tolerance.
    """
    if not expression.args or expression.is_constant():
        return expression
    arguments = [with_scaled_arguments(argument) for argument in expression.args]
    if isinstance(expression, _PROPORTIONAL):
        size = max(_magnitude(argument).max() for argument in arguments) or 1
        return size * expression.copy([argument / size for argument in arguments])
    if isinstance(expression, Power):
        size = _magnitude(arguments[0]).max() or 1
        return size ** float(expression.p.value) * expression.copy([arguments[0] / size])
    if isinstance(expression, cp.quad_over_lin):
        above, below = (_magnitude(argument).max() or 1 for argument in arguments)
        return above**2 / below * expression.copy([arguments[0] / above, arguments[1] / below])
    if all(new is old for new, old in zip(arguments, expression.args, strict=True)):
        return expression
    return expression.copy(arguments)


def _magnitude(expression: Any) -> Floats:
    """Return the absolute value at the variables' values, and 0 where it is not defined."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(np.abs(expression.value), posinf=0))
