"""Imports run one way, in the order of the table in the contributing page."""

import ast
import pkgutil
import re
from importlib import import_module
from importlib.util import resolve_name

import pytest
from cases import ROOT

from dt_gym.moved import MOVED, RENAMED

FOLDERS = re.findall(r"^\| `([\w/]+)/` \|", (ROOT / "docs/contributing.md").read_text(), re.M)
PACKAGES = [re.sub("^(?!dt_)", "dt_", folder).replace("/", ".") for folder in FOLDERS]


def imports(folder, package):
    """Every module that a folder's files name, also inside functions."""
    for file in (ROOT / folder).rglob("*.py"):
        inside = ".".join([package, *file.relative_to(ROOT / folder).parent.parts])
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), inside)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def test_the_table_lists_every_folder():
    folders = {f"dt_gym/{file.parent.name}" for file in ROOT.glob("dt_gym/*/__init__.py")}
    assert set(FOLDERS) == folders | {"baselines", "agents"}


@pytest.mark.parametrize("place", range(len(FOLDERS)), ids=FOLDERS)
def test_a_folder_imports_only_from_those_above_it(place):
    below, named = tuple(PACKAGES[place + 1 :]), imports(FOLDERS[place], PACKAGES[place])
    assert [name for name in named if name.startswith(below)] == []


def test_the_model_needs_no_gymnasium():
    assert not any("gymnasium" in name for name in imports("dt_gym/model", "dt_gym.model"))


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_keeps_its_released_path(old):
    package, _, name = old.rpartition(".")
    assert import_module(old) is import_module(MOVED[old]) is getattr(import_module(package), name)


def test_the_project_uses_no_old_path():
    for folder, package in zip(FOLDERS, PACKAGES, strict=True):
        assert [name for name in imports(folder, package) if name.rpartition(".")[0] in MOVED] == []


@pytest.mark.parametrize("old", RENAMED)
def test_a_renamed_object_keeps_its_released_name(old):
    assert pkgutil.resolve_name(old) is pkgutil.resolve_name(RENAMED[old])
