"""The built wheel, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT

SOURCES = ("dt_gym", "baselines", "agents")
FILES = ("pyproject.toml", "README.md", "LICENSE")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip built and installed the project, from a git URL."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        subprocess.run([*git, *step], check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", target, f"git+{source.as_uri()}"], check=True)
    return target


def run(site, code, **variables):
    """Run code with the installed copy. `-S` keeps the checkout's editable install out of reach."""
    path = os.pathsep.join([str(site), str(Path(pytest.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": path} | variables
    done = subprocess.run(
        [sys.executable, "-S", "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_every_file_is_installed(site):
    for source, package in zip(SOURCES, ("dt_gym", "dt_baselines", "dt_agents"), strict=True):
        for file in (ROOT / source).rglob("*.*"):
            assert (
                "__pycache__" in file.parts
                or (site / package / file.relative_to(ROOT / source)).exists()
            )


def test_the_demo_runs_without_the_rl_extra_among_clashing_names_and_caches_the_kernel(site):
    # The same sources can take the code that the checkout has compiled, wherever they are.
    (site / "dt_gym/__pycache__").mkdir(exist_ok=True)
    for file in ROOT.glob("dt_gym/__pycache__/*.nb[ic]"):
        shutil.copy(file, site / "dt_gym/__pycache__")
    Path("agents").mkdir()
    for name in ("agents/__init__.py", "baselines.py"):
        Path(name).write_text("raise SystemExit('the wrong module')")
    code = """
import sys
class Absent:
    def find_spec(name, path=None, target=None):
        if name in ("torch", "stable_baselines3"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent)
from dt_gym.cli import main
main(["demo", "--steps", "1", "--episodes", "2", "--json"])"""
    done = run(site, code)
    assert [row["feasible"] for row in json.loads(done.stdout)["rows"]] == [1, 1, 1, 1]
    code = """
import gymnasium
gymnasium.make("dt_gym:DigitalTwin-v0").reset()
from dt_gym.envs.kernel import reveal
print(reveal.__file__, len(reveal.start.stats.cache_hits))"""
    assert run(site, code).stdout.split() == [str(site / "dt_gym/envs/kernel/reveal.py"), "1"]


def test_it_runs_where_no_cache_can_be_written(site, tmp_path):
    # Files in the way of the cache folders stop even the superuser.
    shutil.copytree(site, "read_only", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("read_only/dt_gym/__pycache__", "home"):
        Path(name).touch()
    code = "import gymnasium; print(gymnasium.make('dt_gym:DigitalTwin-v0').reset()[0].shape)"
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    done = run(tmp_path / "read_only", code, **home)
    assert done.stdout.strip() == "(140,)"
    assert "set NUMBA_CACHE_DIR" in done.stderr


def test_importing_and_help_load_nothing_heavy(site):
    loaded = set(run(site, "import sys, dt_gym, dt_gym.cli; print(*sys.modules)").stdout.split())
    assert not loaded & {"cvxpy", "highspy", "matplotlib", "numba", "pandas", "scipy", "torch"}
