"""Compiled code on disk: announced once, never stale, and no obstacle on any file system."""

import ast
import errno
import fcntl
import importlib
import itertools
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT

from dt_gym import numba_cache, numba_private
from dt_gym.cli import compile as compile_command
from dt_gym.console import note
from dt_gym.envs.kernel import jit
from dt_gym.envs.state import State
from dt_gym.files import locked

SOURCE = """
from dt_gym.envs.kernel.jit import entry, stage
from dt_gym.envs.kernel.records import Batch, group_at
from dt_gym.numba_cache import compiled

@compiled("a half")
def half(x):
    return x / 2 if isinstance(x, float) else x // 2

@stage
def add_slot(group):
    for e in group.lanes:
        group.episodes.slot[e] += 1

@entry("one step")
def once(spans, arrays):
    add_slot(group_at(Batch(*arrays), spans[0]))

@entry("two steps")
def twice(spans, arrays):
    add_slot(group_at(Batch(*arrays), spans[0]))
    add_slot(group_at(Batch(*arrays), spans[0]))
"""


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Gives a small module as a new process would find it, with an empty cache."""
    Path("tiny.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba_cache, "note", note)
    monkeypatch.setattr(numba_cache, "write_errors", [])

    def load():
        numba_cache.folders.cache_clear()
        numba_cache._announce.cache_clear()
        sys.modules.pop("tiny", None)
        return importlib.import_module("tiny")

    yield load
    numba_cache.folders.cache_clear()


def compiles(tiny, value=3.0, expected=1.5):
    assert tiny.half(value) == expected
    return bool(tiny.half.stats.cache_misses)


def slot_after(entry):
    state = State(1, 1)
    entry(state.spans(np.arange(1)), state.arrays)
    return state.of_episodes("slot")[0]


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def test_it_says_once_what_it_compiles_and_then_keeps_the_code(anew, capfd):
    tiny = anew()
    assert compiles(tiny)
    assert tiny.half(3) == 1
    said = capfd.readouterr().err
    assert said.count("compiling a half") == said.count("`dt-gym compile`") == 1
    assert not compiles(anew())
    assert not compiles(anew(), 3, 1)
    assert capfd.readouterr().err == ""


def test_a_shared_stage_is_compiled_once_for_each_fingerprint(anew, capfd, monkeypatch):
    assert slot_after(anew().once) == 1
    assert "one step for one environment" in capfd.readouterr().err
    tiny = anew()
    assert slot_after(tiny.twice) == 2
    assert not tiny.add_slot.compiled.stats.cache_misses
    monkeypatch.setattr(jit, "FINGERPRINT", jit.FINGERPRINT ^ 1)
    tiny = anew()
    assert slot_after(tiny.once) == 1
    assert tiny.add_slot.compiled.stats.cache_misses


def test_an_edited_file_is_compiled_again(anew):
    assert compiles(anew())
    Path("tiny.py").write_text(SOURCE.replace("x / 2", "x / 2 + 1"))
    assert compiles(anew(), expected=2.5)


@pytest.mark.parametrize(("suffix", "share"), list(itertools.product(["nbi", "nbc"], [0, 0.5])))
def test_a_file_that_is_cut_short_is_replaced(anew, suffix, share):
    assert compiles(anew())
    (file,) = Path().rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert compiles(anew())
    assert not compiles(anew())


def test_a_filled_cache_is_used_when_it_is_read_only(anew, monkeypatch, capfd):
    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    assert compiles(anew())
    monkeypatch.setenv("XDG_CACHE_HOME", "home")
    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    assert not compiles(anew())
    assert compiles(anew(), 3, 1)
    assert "set NUMBA_CACHE_DIR" in capfd.readouterr().err
    assert len(list(Path().rglob("*.nbc"))) == 1


def test_a_full_disk_only_loses_the_cache_but_fails_the_command(anew, monkeypatch, capfd, cli):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba_private, "write_code", full)
    assert compiles(anew())
    assert "cannot be kept there (No space" in capfd.readouterr().err
    monkeypatch.setattr(compile_command, "_parts", lambda: [lambda: compiles(anew())])
    outcome = cli("compile")
    assert outcome.status == 2
    assert "No space left" in outcome.err


def test_one_that_compiles_makes_the_others_wait(anew):
    assert compiles(anew())
    half, (lock,) = anew().half, Path().rglob("*.lock")
    with ThreadPoolExecutor(1) as pool:
        with locked(lock, wait=False):
            waiting = pool.submit(half, 3.0)
            with pytest.raises(TimeoutError):
                waiting.result(0.3)
        assert waiting.result() == 1.5


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_it_compiles_on_a_file_system_without_locks(anew, monkeypatch, code):
    def no_flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", no_flock)
    assert compiles(anew())
    assert not compiles(anew())


def test_the_installed_numba_has_the_private_parts():
    assert numba_private.AVAILABLE


def test_without_the_private_parts_it_falls_back_on_the_public_ones(anew):
    code = """
import numba.core.compiler, numpy as np
del numba.core.compiler.CompileResult._rebuild
import tiny
from dt_gym import numba_private
from dt_gym.envs.state import State
state = State(1, 1)
tiny.twice(state.spans(np.arange(1)), state.arrays)
print(numba_private.AVAILABLE, *state.of_episodes("slot"))"""
    done = python(code, NUMBA_CACHE_DIR="cache")
    assert done.stdout.split() == ["False", "2.0"], done.stderr
    assert list(Path("cache").rglob("tiny.twice*.nbc"))


def test_without_the_compiler_it_points_to_the_plain_environment():
    code = """
import dt_gym, gymnasium
dt_gym.PlainEnv().reset()
gymnasium.make("DigitalTwin-v0")"""
    last_line = python(code, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert last_line.startswith("dt_gym.errors.BadInput: NUMBA_DISABLE_JIT is set")
    assert "dt_gym.PlainEnv" in last_line


def test_the_command_leaves_nothing_to_compile(cli):
    assert cli("compile", "--jobs", 1, "--json").json == {
        "folder": str(numba_cache.folders().writable)
    }
    modules = [m for name, m in sys.modules.items() if name.startswith("dt_gym.envs.kernel.")]
    entries = {f for m in modules for f in vars(m).values() if hasattr(f, "targetoptions")}
    counts = [len(f.signatures) for f in entries if f.targetoptions.get("nogil")]
    assert counts == [2] * 11
    assert len(sys.modules["dt_gym.envs.copies"]._fill.signatures) == 1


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
