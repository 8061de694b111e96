"""A Gymnasium benchmark for keeping a digital twin up to date over a wireless uplink."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from . import moved as moved
from .errors import (
    BadInput,
    DtGymError,
    Infeasible,
    MissingExtra,
    NoPlanFound,
    RunFailed,
    SolverFailed,
)

# For editors. `signatures.pyi` spells out the options that `with_options` adds to a function.
if TYPE_CHECKING:
    from .benchmark.rows import Row
    from .benchmark.scored import Scored
    from .benchmark.suites import load_suite
    from .benchmark.verification import load_result
    from .envs.plain import PlainEnv
    from .envs.prices import AdaptivePrices, AdaptivePricesVector, PriceRule, Prices
    from .envs.wrappers import PhysicalActions, Shield
    from .leaderboard.latex import latex_table
    from .methods.demonstration import demonstrate, plan_actions
    from .model.checker import Indicators, Verdict, check
    from .model.instance import Instance
    from .model.plan import Plan
    from .model.sampler import draw
    from .model.settings import SCENARIOS, Settings
    from .model.slot import Decision, Slot
    from .pictures.chart import plot_plan
    from .pictures.curves import plot_curves
    from .pictures.sweep import plot_sweep
    from .signatures import compare, curve_recorder, curves, evaluate, run, solve, sweep
    from .traces.reader import read_trace
    from .variants.bound import lower_bound
    from .variants.checks import check_variant

__version__ = "0.3.0"

__all__ = [
    "SCENARIOS",
    "AdaptivePrices",
    "AdaptivePricesVector",
    "BadInput",
    "Decision",
    "DtGymError",
    "Indicators",
    "Infeasible",
    "Instance",
    "MissingExtra",
    "NoPlanFound",
    "PhysicalActions",
    "PlainEnv",
    "Plan",
    "PriceRule",
    "Prices",
    "Row",
    "RunFailed",
    "Scored",
    "Settings",
    "Shield",
    "Slot",
    "SolverFailed",
    "Verdict",
    "check",
    "check_variant",
    "compare",
    "curve_recorder",
    "curves",
    "demonstrate",
    "draw",
    "evaluate",
    "latex_table",
    "load_result",
    "load_suite",
    "lower_bound",
    "plan_actions",
    "plot_curves",
    "plot_plan",
    "plot_sweep",
    "read_trace",
    "run",
    "solve",
    "sweep",
]

# Imported on first use, so that `import dt_gym` loads no compiler, solver or plotting.
_HOMES = {
    ".benchmark.evaluation": ("compare", "evaluate"),
    ".benchmark.rows": ("Row",),
    ".benchmark.scored": ("Scored",),
    ".benchmark.suites": ("load_suite",),
    ".benchmark.verification": ("load_result",),
    ".envs.plain": ("PlainEnv",),
    ".envs.prices": ("AdaptivePrices", "AdaptivePricesVector", "PriceRule", "Prices"),
    ".envs.wrappers": ("PhysicalActions", "Shield"),
    ".experiments.curves": ("curves",),
    ".experiments.recording": ("curve_recorder",),
    ".experiments.sweeps": ("sweep",),
    ".leaderboard.latex": ("latex_table",),
    ".methods.demonstration": ("demonstrate", "plan_actions"),
    ".methods.solve": ("run", "solve"),
    ".model.checker": ("Indicators", "Verdict", "check"),
    ".model.instance": ("Instance",),
    ".model.plan": ("Plan",),
    ".model.sampler": ("draw",),
    ".model.settings": ("SCENARIOS", "Settings"),
    ".model.slot": ("Decision", "Slot"),
    ".pictures.chart": ("plot_plan",),
    ".pictures.curves": ("plot_curves",),
    ".pictures.sweep": ("plot_sweep",),
    ".traces.reader": ("read_trace",),
    ".variants.bound": ("lower_bound",),
    ".variants.checks": ("check_variant",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


gymnasium.register(
    "DigitalTwin-v0",
    entry_point="dt_gym.envs.single:DigitalTwinEnv",
    vector_entry_point="dt_gym.envs.vector:DigitalTwinVectorEnv",
)
