"""Which column of a table is the time, the device and the signal. `roles` joins the findings."""

from .roles import Roles, find_roles

__all__ = ["Roles", "find_roles"]
