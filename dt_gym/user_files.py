"""Finding the object that a user names as `file.py:object` or `module:object`.

A file is imported as a submodule of this one, under a name that spells its path and the checksum
of its text. So a user's `random.py` hides no other module, an edited file is a new module, and any
process can import the file by that name, as those of a method's own process pool must.
"""

import hashlib
import importlib
import os
import re
import sys
import sysconfig
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import reduce
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from .errors import BadInput, DtGymError, RunFailed, unknown

__path__: list[str] = []

_STANDARD_LIBRARY = tuple(sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib"))
OUR_PACKAGES = ("dt_gym", "dt_baselines", "dt_agents")

_helpers: dict[Path, dict[str, ModuleType]] = {}
"""For each folder, the modules in it that its files have imported. See `helpers_of`."""


def find(given: Any, option: str, folder: str | None = None) -> Any:
    """Return the object that a text names, or `given` itself if it is no text.

    `option` names the option in messages. A module is also sought in `folder`, by default the
    current one. A file runs once, until it is edited or `forget` is called.
    """
    if not isinstance(given, str):
        return given
    if ":" not in given:
        raise BadInput(
            f"{option} is {given!r}; name an object in a Python file, as in file.py:object "
            "(a pickle is never opened, so load one there)"
        )
    where, _, name = given.rpartition(":")
    module = _import(where, folder)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [known for known in vars(module) if not known.startswith("_")]
        raise BadInput(f"{where}: {unknown('object', name, public)}") from None


def forget(*given: Any) -> None:
    """Have each `file.py:object` and its helpers run again, as what they read may have changed."""
    for file in filter(None, map(file_of, given)):
        sys.modules.pop(module_name(file), None)
        for helper in _helpers.pop(file.parent, {}).values():
            # Python takes cached byte code for current after an edit within the same second.
            with suppress(OSError, TypeError, AttributeError):
                os.remove(helper.__cached__)


def file_of(given: Any) -> Path | None:
    """Return the absolute path of the file in `file.py:object`, or None for anything else."""
    where = os.fspath(given).rpartition(":")[0] if isinstance(given, str | os.PathLike) else ""
    return Path(where).resolve() if where.endswith(".py") and Path(where).is_file() else None


def module_name(file: Path) -> str:
    """Return the name under which the file at an absolute path is imported, as it now reads."""
    return f"{__name__}.file_{zlib.crc32(file.read_bytes()):08x}_{os.fsencode(file).hex()}"


@contextmanager
def helpers_of(file: Path | None) -> Iterator[None]:
    """Inside the block, `import params` gives the `params.py` that lies beside `file`.

    Python keeps one module of each name, but two folders may each have a `params.py`. So the
    modules that a folder's files import are in `sys.modules` only inside this block. One that the
    user's program has imported itself from that folder is shared with the program.
    """
    if file is None:
        yield
        return
    folder = file.parent
    hidden, shared = _imported_namesakes(folder)
    for name in hidden:
        del sys.modules[name]
    for name, module in _helpers.get(folder, {}).items():
        if name.partition(".")[0] not in shared:
            sys.modules[name] = module
    _add_to_path(str(folder))
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))
        _, own = _imported_namesakes(folder)
        for name in own:
            if name.partition(".")[0] not in shared:
                _helpers.setdefault(folder, {})[name] = sys.modules.pop(name)
        sys.modules.update(hidden)


def _imported_namesakes(folder: Path) -> tuple[dict[str, ModuleType], dict[str, ModuleType]]:
    """Return the user's modules that are named as something in `folder` is.

    First come those that were imported from elsewhere, and then those from this folder.
    """
    others: dict[str, ModuleType] = {}
    own: dict[str, ModuleType] = {}
    for entry in os.listdir(folder) if os.access(folder, os.R_OK) else ():
        name = entry.removesuffix(".py")
        if name == "__main__" or (top := sys.modules.get(name)) is None:
            continue
        # A package without an __init__.py has no file, so only its submodules tell whose it is.
        if getattr(top, "__file__", None):
            importable = entry != name or (folder / name / "__init__.py").is_file()
            if not importable or not is_users_module(top):
                continue
        family = {name: top}
        if hasattr(top, "__path__"):
            family |= {n: m for n, m in list(sys.modules.items()) if n.startswith(f"{name}.")}
        files = [Path(str(one.__file__)) for one in family.values() if is_users_module(one)]
        if any(file.resolve().is_relative_to((folder / entry).resolve()) for file in files):
            own |= family
        elif files:
            others |= family
    return others, own


def is_ours(module_name: str) -> bool:
    """Return whether a module is part of dt-gym, its baselines or its agents."""
    is_users_file = module_name.startswith(f"{__name__}.")
    return module_name.partition(".")[0] in OUR_PACKAGES and not is_users_file


def is_users_module(module: Any) -> bool:
    """Return whether a module is a file of the user's, and not of an installed package."""
    names = vars(module) if isinstance(module, ModuleType) else {}
    name, file = str(names.get("__name__")), names.get("__file__")
    if name.startswith(f"{__name__}."):
        return True
    if not isinstance(file, str) or not os.path.isabs(file) or is_ours(name):
        return False
    return not file.startswith(_STANDARD_LIBRARY) and not re.search("(site|dist)-packages", file)


def is_users(definition: Any) -> bool:
    """Return whether a function or class is the user's own, be it in a file or in a notebook."""
    # One that was sent to a worker may name a module that the worker has not imported.
    module = sys.modules.get(definition.__module__)
    return module is None or module.__name__ == "__main__" or is_users_module(module)


def users_files() -> dict[str, tuple[str, str]]:
    """Return the path and hash of each of the user's modules that this process has imported."""
    modules = dict(sys.modules)
    for folder, helpers in _helpers.items():
        modules |= {f"{folder}:{name}": module for name, module in helpers.items()}
    files = {name: str(one.__file__) for name, one in modules.items() if is_users_module(one)}
    return {name: (file, file_digest(Path(file)) or "") for name, file in files.items()}


def file_digest(given: Any) -> str | None:
    """Return the hash of a file, or of the file that defines a `module:object` that was found."""
    file = given if isinstance(given, Path) else file_of(given)
    if file is None and isinstance(given, str):
        module = sys.modules.get(given.rpartition(":")[0])
        file = Path(getattr(module, "__file__", None) or "")
    return hashlib.sha256(file.read_bytes()).hexdigest() if file and file.is_file() else None


def _import(where: str, folder: str | None) -> ModuleType:
    if where.endswith(".py"):
        if not Path(where).is_file():
            raise BadInput(f"{where}: no such file; give its path from the current folder")
        name = module_name(Path(where).resolve())
    else:
        name = where
        if not is_ours(name):
            _add_to_path(folder or os.getcwd())
    try:
        with redirect_stdout(sys.stderr):
            return importlib.import_module(name)
    except DtGymError:
        raise
    except (Exception, SystemExit) as error:
        raise BadInput(
            f"{where}: importing it raised {error!r}; mend that, or check the name"
        ) from error


def _add_to_path(folder: str) -> None:
    if folder not in sys.path:
        sys.path.insert(0, folder)


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Not from cached byte code, which passes for current after an edit within the second.
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        # A worker imports a class's file by the name that it had when the run began.
        if module_name(Path(self.path)) != self.name:
            raise RunFailed(
                f"{self.path} differs from the file that was loaded for this run; give every "
                "machine the same files, and leave them alone during the run"
            )
        with helpers_of(Path(self.path)):
            super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}.file_"):
            return None
        file = os.fsdecode(bytes.fromhex(name.rpartition("_")[2]))
        return spec_from_file_location(name, file, loader=_Loader(name, file))


sys.meta_path.append(_Finder)
