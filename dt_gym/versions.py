"""The versions that results and training runs record."""

import platform
from importlib.metadata import version

_CORE = ("dt-gym", "clarabel", "cvxpy", "gymnasium", "highspy", "numba", "numpy", "scipy")


def versions(*more: str) -> dict[str, str]:
    """Return the versions of Python and of the packages that can change a result."""
    return {"python": platform.python_version()} | {name: version(name) for name in _CORE + more}
