"""Compiled code on disk: announced once, never stale, and compiled again when it is damaged."""

import ast
import importlib
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT
from filelock import FileLock

from dt_gym import numba_cache
from dt_gym.console import note
from dt_gym.envs.kernel import jit

SOURCE = """
from dt_gym.envs.kernel.jit import entry

@entry
def half(x):
    return x / 2 if isinstance(x, float) else x // 2
"""


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Gives a small entry as a new process would find it."""
    Path("tiny.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def load():
        sys.modules.pop("tiny", None)
        return importlib.import_module("tiny").half

    return load


def compiles(function, value=3.0, expected=1.5):
    assert function(value) == expected
    return bool(function.stats.cache_misses)


def test_it_says_once_that_it_compiles_and_then_keeps_the_code(anew, capfd, monkeypatch):
    monkeypatch.setattr(numba_cache, "note", note)
    numba_cache._announce.cache_clear()
    assert compiles(anew())
    assert compiles(anew(), 3, 1)
    assert capfd.readouterr().err.count("compiling") == 1
    numba_cache._announce.cache_clear()
    assert not compiles(anew())
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("suffix", "share"), list(itertools.product(["nbi", "nbc"], [0, 0.5])))
def test_a_file_that_is_cut_short_is_replaced(anew, suffix, share):
    assert compiles(anew())
    (file,) = Path().rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert compiles(anew())
    assert not compiles(anew())


def test_code_for_other_types_is_not_taken(anew):
    assert compiles(anew())
    assert compiles(anew(), 3, 1)
    for_floats, for_integers = sorted(Path().rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert compiles(anew())


def test_a_full_disk_only_loses_the_cache(anew, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert compiles(anew())


def test_one_that_compiles_makes_the_others_wait(anew):
    assert compiles(anew())
    half = anew()
    with ThreadPoolExecutor(1) as pool:
        with FileLock(Path(half.stats.cache_path, f"{half.py_func.__qualname__}.lock")):
            waiting = pool.submit(half, 3.0)
            with pytest.raises(TimeoutError):
                waiting.result(0.3)
        assert waiting.result() == 1.5


def test_another_fingerprint_compiles_again(anew, monkeypatch):
    assert compiles(anew())
    monkeypatch.setattr(jit, "FINGERPRINT", jit.FINGERPRINT ^ 1)
    assert compiles(anew())


def test_the_fingerprint_has_every_constant_from_outside():
    found = {}
    for file in (ROOT / "dt_gym/envs/kernel").rglob("*.py"):
        package = ".".join(file.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = importlib.import_module("." * node.level + (node.module or ""), package)
                if not module.__name__.startswith("dt_gym.envs.kernel"):
                    found |= {alias.name: getattr(module, alias.name) for alias in node.names}
    constants = {n: v for n, v in found.items() if isinstance(v, int | float | tuple | np.ndarray)}
    assert constants == jit.OUTSIDE_CONSTANTS
