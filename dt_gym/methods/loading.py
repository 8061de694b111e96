"""From what a user names or passes to an object that follows one of the three protocols."""

import hashlib
import importlib
import importlib.util
import os
import sys
import zlib
from contextlib import redirect_stdout
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import BadInput, DtGymError, unknown
from .registry import RUN_LOADER, registered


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
    # A name of its own, so that a user's `random.py` or an edited file shadows nothing.
    name = f"_dt_gym_method_{zlib.crc32(os.fsencode(path) + path.read_bytes()):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
