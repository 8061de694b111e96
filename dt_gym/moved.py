"""Released import paths whose modules now live elsewhere. Both names give the same module."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "dt_gym.benchmark.dataset": "dt_gym.datasets.writing",
    "dt_gym.benchmark.figures": "dt_gym.paper.figures",
    "dt_gym.benchmark.leaderboard": "dt_gym.leaderboard.ranking",
    "dt_gym.benchmark.page": "dt_gym.leaderboard.page",
    "dt_gym.benchmark.tables": "dt_gym.leaderboard.tables",
    "dt_gym.pictures.signals": "dt_gym.traces.picture",
    "dt_gym.traces.columns": "dt_gym.traces.roles",
}


class _Forwarder:
    """A finder and loader, so that nothing is imported until its old name is asked for."""

    def find_spec(self: Any, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.append(_Forwarder())
