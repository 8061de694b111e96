"""Loading a method from its name, its run folder, `file.py:object` or `module:object`."""

import os
from pathlib import Path
from typing import Any

from ..errors import BadInput, DtGymError, unknown
from ..user_files import file_of, find, forget, helpers_of, is_ours
from .registry import BUILT_IN, RUN_LOADER, registered


def load(method: Any, folder: str | None = None) -> Any:
    """Return the policy or planner for a name, a run folder, `file.py:object` or an object.

    A file runs again at each call, as the model that it reads may have been saved anew. A
    `module:object` is imported once, as Python does, and is also sought in `folder`, by default
    the current one. A class is instantiated without arguments.
    """
    forget(method)
    found = _find(os.fspath(method), folder) if isinstance(method, str | os.PathLike) else method
    if isinstance(found, type):
        try:
            with helpers_of(file_of(method)):
                found = found()
        except DtGymError:
            raise
        except Exception as error:
            raise BadInput(
                f"{found.__name__}() raised {error!r}; give a class that needs no arguments, "
                "or an object"
            ) from error
    has_protocol = any(hasattr(found, name) for name in ("plan", "act", "predict"))
    if not (callable(found) or has_protocol or can_decide(found)):
        raise BadInput(
            f"{method!r:.80} is not a method; give a callable, an SB3 model, "
            "or an object with act(slot) or plan(instance)"
        )
    return found


def can_decide(policy: Any) -> bool:
    """Return whether a loaded method has a `decide(env)` of ours, which may see the environment."""
    decide = getattr(policy, "decide", None)
    return callable(decide) and is_ours(getattr(decide, "__module__", None) or "")


def is_built_in(method: Any) -> bool:
    """Return whether a method is the name of one of ours."""
    return isinstance(method, str) and method in BUILT_IN


def is_run_folder(method: Any) -> bool:
    """Return whether a method is given as a training run's folder."""
    named = isinstance(method, str | os.PathLike)
    return named and Path(method).is_dir() and os.fspath(method) not in registered()


def absolute(given: Any) -> Any:
    """Return a folder or `file.py:object` with its absolute path, and anything else as it is."""
    if not isinstance(given, str | os.PathLike):
        return given
    name = os.fspath(given)
    return os.path.abspath(name) if file_of(name) or is_run_folder(name) else name


def _find(name: str, folder: str | None) -> Any:
    names = registered()
    if name in names:
        return find(names[name], name)
    if Path(name).is_dir():
        return find(RUN_LOADER, name)(name)
    if ":" in name:
        return find(name, "the method", folder)
    if name.endswith(".py"):
        raise BadInput(f"{name}: name the method in the file too, as in {name}:policy")
    if Path(name).is_file():
        raise BadInput(
            f"{name}: is a file; give a training run's folder, or load your model in a Python "
            "file and name it as file.py:model"
        )
    if os.sep in name:
        raise BadInput(f"{name}: no such folder; give the folder that a training run wrote")
    raise unknown("method", name, names)
