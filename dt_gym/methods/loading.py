"""Loading a method from its name, its run folder, `file.py:object` or `module:object`."""

import hashlib
import importlib
import os
import re
import sys
import sysconfig
from contextlib import redirect_stdout
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import BadInput, DtGymError, unknown
from . import user_files
from .registry import RUN_LOADER, registered

_LIBRARIES = tuple(sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib"))
_OURS = ("dt_gym", "dt_baselines", "dt_agents")


def load(method: Any, folder: str | None = None) -> Any:
    """Return the policy or planner for a name, a run folder, `module:object` or an object.

    A module is also sought in `folder`, by default the current one. A class is instantiated
    without arguments.
    """
    found = _find(os.fspath(method), folder) if isinstance(method, str | os.PathLike) else method
    if isinstance(found, type):
        try:
            found = found()
        except DtGymError:
            raise
        except Exception as error:
            raise BadInput(
                f"{found.__name__}() raised {error!r}; give a class that needs no arguments, "
                "or an object"
            ) from error
    if not callable(found) and not any(hasattr(found, n) for n in ("plan", "act", "predict")):
        raise BadInput(
            f"{method!r:.80} is not a method; give a callable, an SB3 model, "
            "or an object with act(slot) or plan(instance)"
        )
    return found


def source_file(method: Any) -> Path | None:
    """Return the file that defines a user's `module:object`, once it is loaded."""
    if not isinstance(method, str) or method in registered() or Path(method).is_dir():
        return None
    file = getattr(_module(method.rpartition(":")[0]), "__file__", None)
    return Path(file) if file else None


def find(given: Any, option: str, folder: str | None = None) -> Any:
    """Return an option's object, which text names as `file.py:object` or `module:object`."""
    if not isinstance(given, str):
        return given
    if ":" not in given:
        raise BadInput(
            f"{option} is {given!r}; name an object in a Python file, as in file.py:object "
            "(a pickle is never opened, so load one there)"
        )
    return _target(given, folder)


def is_run_folder(method: Any) -> bool:
    """Return whether a method is given as a training run's folder."""
    named = isinstance(method, str | os.PathLike)
    return named and Path(method).is_dir() and os.fspath(method) not in registered()


def absolute(given: Any) -> Any:
    """Return a folder or `file.py:object` as it is found from anywhere, and all else as it is."""
    if not isinstance(given, str | os.PathLike):
        return given
    name = os.fspath(given)
    is_file = name.rpartition(":")[0].endswith(".py") and Path(name.rpartition(":")[0]).is_file()
    return os.path.abspath(name) if is_file or is_run_folder(name) else name


def digest(given: Any) -> str | None:
    """Return the hash of a file, or of the one that defines a loaded `module:object`."""
    file = given if isinstance(given, Path) else source_file(given)
    return hashlib.sha256(file.read_bytes()).hexdigest() if file and file.is_file() else None


def forget(*given: Any) -> None:
    """Have each `file.py:object` run again when it is next loaded, as what it reads may be new."""
    for one in given:
        file = os.fspath(one).rpartition(":")[0] if isinstance(one, str | os.PathLike) else ""
        if file.endswith(".py") and Path(file).is_file():
            sys.modules.pop(user_files.module_name(Path(file).resolve()), None)


def is_users_module(module: Any) -> bool:
    """Return whether a module is a file of the user's, and not of an installed package."""
    names = vars(module) if isinstance(module, ModuleType) else {}
    name, file = str(names.get("__name__")), names.get("__file__")
    if name.startswith(f"{user_files.__name__}."):
        return True
    if not isinstance(file, str) or not os.path.isabs(file) or name.partition(".")[0] in _OURS:
        return False
    return not file.startswith(_LIBRARIES) and not re.search("(site|dist)-packages", file)


def users_files() -> dict[str, tuple[str, str]]:
    """Return the path and hash of each of the user's modules that this process has imported."""
    files = {n: m.__file__ or "" for n, m in list(sys.modules.items()) if is_users_module(m)}
    return {name: (file, digest(Path(file)) or "") for name, file in files.items()}


def _find(name: str, folder: str | None) -> Any:
    names = registered()
    if name in names:
        return _target(names[name])
    if Path(name).is_dir():
        return _target(RUN_LOADER)(name)
    if ":" in name:
        return _target(name, folder)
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


def _target(target: str, folder: str | None = None) -> Any:
    where, _, name = target.rpartition(":")
    module = _module(where, folder)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [known for known in vars(module) if not known.startswith("_")]
        raise BadInput(f"{where}: {unknown('object', name, public)}") from None


def _module(where: str, folder: str | None = None) -> ModuleType:
    is_file = where.endswith(".py")
    if is_file and not Path(where).is_file():
        raise BadInput(f"{where}: no such file; give its path from the current folder")
    folder = str(Path(where).resolve().parent if is_file else folder or Path.cwd())
    if not where.startswith(("dt_baselines.", "dt_agents.")) and folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):
            return _run_file(Path(where).resolve()) if is_file else importlib.import_module(where)
    except DtGymError:
        raise
    except (Exception, SystemExit) as error:
        raise BadInput(
            f"{where}: importing it raised {error!r}; mend that, or check the name"
        ) from error


def _run_file(path: Path) -> ModuleType:
    return importlib.import_module(user_files.module_name(path))
