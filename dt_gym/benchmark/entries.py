"""A method as it is entered in a comparison: its label, its kind, and what identifies it."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..methods.loading import load, source_file
from ..methods.registry import registered
from ..methods.solve import has_foresight, is_shielded
from ..versions import versions


@dataclass(frozen=True)
class Entry:
    """What a worker needs to run a method, and what a result file says about it."""

    method: Any
    """The object itself, or a name that finds it in another process."""
    name: str
    foresight: bool
    shield: bool
    time_limit_s: float | None
    agent: str | None
    """Shared by the training seeds of one agent."""
    fingerprint: str | None
    """Changes with the method's file or weights and its options; None for a bare object."""
    folder: str = field(default_factory=os.getcwd)
    """Where `module:object` was found, as a worker may have been started elsewhere."""


def enter(
    method: Any, shield: bool = False, time_limit_s: float | None = None, name: str | None = None
) -> Entry:
    """Load a method, which fails here if it cannot be found, and describe it."""
    policy = load(method)
    shield = is_shielded(policy, shield)
    if not (has_foresight(policy) and hasattr(policy, "time_limit_s")):
        time_limit_s = None
    own = getattr(policy, "name", None)
    label = getattr(method, "__name__", type(method).__name__)
    agent, fingerprint = name, None
    if isinstance(method, str | os.PathLike):
        label = method = os.fspath(method)
        file = source_file(method)
        if method not in registered() and Path(method).is_dir():
            label = label.rstrip(os.sep)
            method = os.path.abspath(method)
            file = Path(method, "weights.safetensors")
            agent = agent or _digest(policy.recipe)
        elif file and method.rpartition(":")[0].endswith(".py"):
            method = os.path.abspath(method)
        content = hashlib.sha256(file.read_bytes()).hexdigest() if file else None
        fingerprint = _digest([label, content, shield, time_limit_s, versions()["dt-gym"]])
    else:
        method = policy
    label = name or (own if isinstance(own, str) and own else label)
    return Entry(method, label, has_foresight(policy), shield, time_limit_s, agent, fingerprint)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
