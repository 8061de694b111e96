import gc
import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from dt_gym import lower_bound, numba_cache
from dt_gym.cli import main
from dt_gym.digests import digest

# The tests' processes take all cores, so PyTorch's threads would only wait for each other.
os.environ.setdefault("MKL_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With PyTorch and Numba loaded, each search for garbage looks through millions of objects.
gc.set_threshold(50_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    # Which test is the first to compile is a matter of order.
    monkeypatch.setattr(numba_cache, "note", lambda text: None)


_BOUNDS_S = {}


@pytest.fixture(autouse=True)
def _each_bound_once(monkeypatch):
    """Hundreds of tests score the same few draws, whose bounds take longer than the rest."""

    def remembered(instance):
        key = digest(instance.to_dict())
        if key not in _BOUNDS_S:
            _BOUNDS_S[key] = lower_bound(instance)
        return _BOUNDS_S[key]

    monkeypatch.setattr("dt_gym.benchmark.sources.lower_bound", remembered)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Run `dt-gym` in this process. Any traceback fails the test."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(int(stop.value.code or 0), *capfd.readouterr())

    return run
