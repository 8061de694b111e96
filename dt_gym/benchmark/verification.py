"""Reading a result file and checking its plans again; where the shipped results are."""

from pathlib import Path

import numpy as np

from ..console import note
from ..errors import BadInput, Infeasible, about
from ..files import PathLike
from ..model.instance import Instance
from ..model.settings import Settings, scenario_settings
from .results import Checked, Result
from .rows import EXPERT, Row
from .suites import SIZES, Suite, frozen_suite
from .summaries import make_rows, summarise_result

SHIPPED = Path(__file__).parent / "data" / "results"

_ROUNDING = 5e-4
"""How far a bound may differ from one processor or solver release to another."""

_proven_runs: set[str] = set()
"""The sealed runs whose bounds have been proven again. All files of a run hold the same ones."""


def load_result(path: PathLike, *other_seeds: PathLike) -> Row:
    """Return the `Row` of a result file, as `evaluate(..., out=...)` or `Scored.save` wrote it.

    Further files are pooled with it as training seeds of one agent. The plans are checked again.
    A file of a trace or of changed settings does not hold its instances, so its row has the
    stated scores and delays, and no indicators or return. That of a variant has the numbers which
    its environment reported, and no indicators.
    """
    files = path, *other_seeds
    seeds = [_read(file) for file in files]
    summaries = [summarise_result(seed) for seed in seeds]
    first = summaries[0]
    for place, (file, one) in enumerate(zip(files, summaries, strict=True)):
        with about(file):
            if (one.suite_hash, len(one.scores)) != (first.suite_hash, len(first.scores)):
                raise BadInput(f"has other episodes than {path}; load the files one at a time")
            if one.kind != first.kind:
                raise BadInput("these results are not seeds of one agent; load them one at a time")
            if any(one.is_same_run(earlier) for earlier in summaries[:place]):
                raise BadInput(
                    "repeats another of the files, so it is no further seed; leave it out"
                )
    return make_rows([seeds], shipped_expert(seeds[0].result))[0]


def verify(path: PathLike, variants: bool = False) -> Checked:
    """Recompute a result file's scores, refusing it unless it is whole, true and on a suite.

    With `variants`, the result of a variant is not refused, and has the numbers that it states.
    """
    result = Result.load(path)
    with about(path):
        if result.env_class is not None:
            if variants:
                return _as_stated(result)
            raise BadInput(
                f"was played in the variant {result.env_class}, which nobody can check without its "
                "code, so it is not ranked on a suite; for its table, use dt_gym.latex_table"
            )
        if result.suite not in SIZES:
            raise BadInput(
                f"belongs to {result.suite!r}, which is not a frozen suite; "
                "evaluate with --suite and no other source or setting"
            )
        if not result.sealed and len(result.episodes) < SIZES[result.suite]:
            raise BadInput(
                f"is incomplete, with {len(result.episodes)} of {SIZES[result.suite]} episodes; "
                "evaluate again without --episodes"
            )
        return _rescored(result)


def shipped_expert(result: Result) -> Checked | None:
    """Return the expert's shipped result on the instances of `result`, if they are a suite's."""
    if result.sealed or result.suite not in SIZES:
        return None
    return verify(shipped_file(result.suite, EXPERT))


def shipped_file(suite: str, method: str) -> Path:
    """Return where a built-in method's result on a suite is kept."""
    return SHIPPED / f"{suite}--{method}.json.gz"


def _read(file: PathLike) -> Checked:
    result = Result.load(file)
    with about(file):
        if result.suite in SIZES and result.env_class is None:
            return _rescored(result)
        note(f"{file}: is not on a frozen suite, so its scores are taken as stated")
        return _as_stated(result)


def _as_stated(result: Result) -> Checked:
    try:
        return result.checked(None)
    except (KeyError, TypeError, ValueError) as error:
        raise BadInput(f"is damaged ({error!r:.80}); evaluate the method again") from None


def _rescored(result: Result) -> Checked:
    return result.checked(stored_suite(result) if result.sealed else frozen_suite(result.suite))


def stored_suite(result: Result) -> Suite:
    """Return a sealed result's instances, once they fit its scenario and their bounds are proven.

    A stated bound may be lower than the one found here, as that only lowers the score.
    """
    suite = Suite(result.suite, result.instances or [], list(result.bounds_s or []))
    if suite.hash != result.suite_hash:
        raise BadInput(
            "its instances or bounds are not those of its run; evaluate the method again"
        )
    if (key := f"{suite.name} {suite.hash}") not in _proven_runs:
        settings = scenario_settings(suite.name)
        for index, (instance, bound_s) in enumerate(
            zip(suite.instances, result.bounds_s or [], strict=True)
        ):
            with about(f"instances[{index}]"):
                _require_of(settings, instance)
                _require_bound(instance, bound_s)
        _proven_runs.add(key)
    return suite


def _require_of(settings: Settings, instance: Instance) -> None:
    same = all(np.array_equal(v, getattr(instance, k)) for k, v in settings.limits().items())
    if not same or (instance.loss_draws is not None) != (settings.loss == "sampled"):
        raise BadInput("has other limits than the suite's scenario; evaluate the method again")


def _require_bound(instance: Instance, stated_s: float) -> None:
    from ..optimum.bound import lower_bound  # Imported late, as only sealed results need it.

    try:
        found_s = lower_bound(instance)
    except Infeasible:
        raise BadInput("has no feasible plan; evaluate the method again") from None
    if stated_s > found_s * (1 + _ROUNDING):
        raise BadInput(
            f"the stated bound is {stated_s} s, but only {found_s} s can be proven; "
            "evaluate the method again"
        )
