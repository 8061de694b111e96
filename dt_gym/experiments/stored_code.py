"""How a run's folder names the user's `wrap` and `env_class`, and finds them again.

A folder cannot hold a function or a class. It holds `file.py:object` or `module:object` where that
finds the object, and otherwise a label that only the process which trained can look up.
"""

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import user_files
from ..digests import code_digest
from ..variants.variant import Variant, load_class

OwnSettings = dict[str, int | float | str]
"""The values of the settings that a class adds. JSON has no infinity, so that is stored as text."""

_GIVEN: dict[str, Any] = {}
"""The objects that this process was given, by the names that their runs store."""


def name_of(given: Any) -> str:
    """Return the name to store. A label ends in a hash of the code, so two lambdas differ."""
    if isinstance(given, str):
        where, _, name = given.rpartition(":")
        name = f"{Path(where).resolve()}:{name}" if where.endswith(".py") else given
        _GIVEN.pop(name, None)
        return name
    name = str(getattr(given, "__name__", type(given).__name__))
    module = sys.modules.get(getattr(given, "__module__", ""))
    file = getattr(module, "__file__", None)
    # The running script cannot be imported: that would run it again.
    if module and file and module.__name__ != "__main__" and getattr(module, name, None) is given:
        in_package = module.__package__ not in (None, "", user_files.__name__)
        name = f"{module.__name__ if in_package else Path(file).resolve()}:{name}"
    else:
        name += f"#{code_digest(given):.8}"
    remember(name, given)
    return name


def remember(name: str, given: Any) -> None:
    """Let `find_stored` find an object by this name, in this process."""
    _GIVEN[name] = given


def is_at_hand(name: str, folder: Path) -> bool:
    """Return whether a name that a run's folder stores may be looked up without asking the user.

    A folder from a stranger must not run code of its own. So this holds only for a module that
    is imported already, or for the full path of a file outside the folder.
    """
    where = name.rpartition(":")[0]
    if name in _GIVEN or where in sys.modules:
        return True
    file = Path(where)
    outside = file == file.resolve() and not file.is_relative_to(folder.resolve())
    return where.endswith(".py") and outside and file.is_file()


def find_stored(given: Any, option: str) -> Any:
    """Return the object that is given, or that a stored name stands for."""
    if isinstance(given, str) and given in _GIVEN:
        return _GIVEN[given]
    return user_files.find(given, option)


def stored_settings(variant: Variant) -> OwnSettings:
    """Return all of a variant's own settings, to be stored. A later default changes no run."""
    return {name: v if math.isfinite(v) else str(v) for name, v in variant.settings.items()}


def stored_variant(env_class: Any, settings: Mapping[str, Any] | None) -> Variant:
    """Return a class, or the one that a name stands for, with those stored settings that it has."""
    variant = Variant(load_class(find_stored(env_class, "env_class")))
    values = {n: float(v) if isinstance(v, str) else v for n, v in (settings or {}).items()}
    weights = {name: value for name, value in values.items() if name.startswith("penalty_")}
    # Finding the names of a class's limits takes a step, which a class of fixed size cannot take
    # here. `names` then has the weights that the variant was given.
    names = Variant(variant.env_class, weights).names if weights else variant.settings
    return variant.changed(**{name: value for name, value in values.items() if name in names})
