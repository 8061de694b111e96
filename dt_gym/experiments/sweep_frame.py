"""The table of a sweep: a line for each method and value, with what was left out or failed."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark.frames import measure_columns
from ..benchmark.grid import Cell
from ..benchmark.metrics import average, metrics_from
from ..benchmark.rows import Row
from ..benchmark.statistics import interval_of_known
from ..benchmark.suites import Suite
from ..benchmark.summaries import rows_in_order, summarise_result
from ..model.checker import PENALISED, Indicators
from ..pictures.style import BOUND
from ..variants.record import EpisodeRecord
from .output import as_text

_MEASURES = (
    *("score", "score_low", "score_high", "feasible", "delay_s", "delay_low_s", "delay_high_s"),
    *("gap", "decision_s", *Indicators._fields),
)
_OF_VARIANTS = (
    *("objective", "objective_low", "objective_high"),
    *("objective_difference", "objective_difference_low", "objective_difference_high"),
)
_COUNTS = ("draws", "solvable", "seeds", "feasible_episodes")
_TEXTS = ("reason", "compared_with", "notes")
_TAKEN = ("method", "value", "spent_j", *_MEASURES, *_OF_VARIANTS, *_COUNTS, *_TEXTS)
_INTERVALS = {
    "score_ci": ("score_low", "score_high"),
    "delay_ci": ("delay_low_s", "delay_high_s"),
    "objective_ci": ("objective_low", "objective_high"),
    "objective_difference_ci": ("objective_difference_low", "objective_difference_high"),
}


def to_frame(cells: Mapping[str, Sequence[Cell]], over: str, values: Sequence[Any]) -> pd.DataFrame:
    """Return the frame that `sweep` describes, from each method's cell at each value."""
    suites = [cell.suite for cell in next(iter(cells.values()))]
    rows = [_rows({name: own[i] for name, own in cells.items()}) for i in range(len(values))]
    measured = {
        name: [_line(at_value.get(name), cell) for at_value, cell in zip(rows, own, strict=True)]
        for name, own in cells.items()
    }
    if any(bound_s is not None for suite in suites for bound_s in suite.bounds_s):
        measured[BOUND] = [_bound(suite, _has_own_objective(cells)) for suite in suites]
    lines = []
    own_columns: dict[str, Any] = {}
    for method, own in measured.items():
        for value, suite, line in zip(values, suites, own, strict=True):
            added = measure_columns(line.get("measures", {}), [over, *_TAKEN])
            added |= line.get("own_limits", {})
            own_columns |= added
            lines.append(line | added | {"method": method} | _place(value, suite))
    numbers, texts = list(_MEASURES), ["reason"]
    if suites[0].variant is not None:
        numbers += [*_OF_VARIANTS, *own_columns]
        texts.append("compared_with")
    if any(line.get("notes") for line in lines):
        texts.append("notes")
    frame = pd.DataFrame(lines, columns=["method", "value", *numbers, *_COUNTS, *texts])
    frame = frame.astype(dict.fromkeys(numbers, float))
    # A swept setting may share its name with a column, as the budget energy_j does.
    renamed = "spent_j" if over == "energy_j" else f"{over}_measured"
    return frame.rename(columns={over: renamed, "value": over})


def variant_columns(records: Sequence[EpisodeRecord], over: str) -> list[str]:
    """Return the further quantities that can be plotted for a variant with such episodes."""
    names = []
    for record in records:
        names += ["objective", "objective_difference"]
        names += measure_columns(record.measures, [over, *_TAKEN])
        for kind in record.costs.keys() - set(PENALISED):
            names += [f"broke_{kind}", f"broke_{kind}_by"]
    return list(dict.fromkeys(names))


def minimised(frame: pd.DataFrame) -> str:
    """Return the column of what the methods minimise: `delay_s`, or a variant's `objective`."""
    if "objective" in frame and not frame["objective"].equals(frame["delay_s"]):
        return "objective"
    return "delay_s"


def remarks(frame: pd.DataFrame) -> list[str]:
    """Return a line for each value at which draws were left out, or a method had failures."""
    over, texts = frame.columns[1], []
    for line in frame.to_dict("records"):
        method, at = line["method"], f"{over} = {as_text(line[over]):.40}"
        played, left_out = line["solvable"] * line["seeds"], line["draws"] - line["solvable"]
        if method == BOUND and left_out:
            texts.append(f"{at}: {left_out} of {line['draws']} draws are proven infeasible")
        elif line["solvable"] and isinstance(line["reason"], str):
            count = f"{line['feasible_episodes']} of {played} feasible" if played else "not played"
            texts.append(f"{at}: {method}: {count}: {line['reason']}")
    return texts


def _place(value: Any, suite: Suite) -> dict[str, Any]:
    if callable(value) or isinstance(value, PathLike):
        value = as_text(value)
    solvable = len(suite.instances)
    return {"value": value, "draws": solvable + suite.left_out["infeasible"], "solvable": solvable}


def _has_own_objective(cells: Mapping[str, Sequence[Cell]]) -> bool:
    seeds = (seed for own in cells.values() for cell in own for seed in cell.seeds)
    records = (one.record for seed in seeds for one in seed.result.episodes if one.record)
    return any("objective" in record["info"] for record in records)


def _rows(cells: Mapping[str, Cell]) -> dict[str, Row]:
    """Return the row of each method that played at one value."""
    played = {
        name: list(map(summarise_result, one.seeds)) for name, one in cells.items() if one.seeds
    }
    if not played:
        return {}
    expert = next((played[name][0] for name in played if cells[name].is_expert), None)
    return dict(zip(played, rows_in_order(list(played.items()), expert), strict=True))


def _line(row: Row | None, cell: Cell) -> dict[str, Any]:
    if row is None:
        return {"seeds": 0, "feasible_episodes": 0, "reason": cell.refusals[0]}
    line = dict(vars(row))
    for name, (low, high) in _INTERVALS.items():
        line[low], line[high] = row[name] or (None, None)
    reasons = [*(f"a seed is missing: {why}" for why in cell.refusals), *row.reasons, None]
    return line | {
        "feasible_episodes": round(row.feasible * row.episodes * row.seeds),
        "reason": reasons[0],
        "notes": "; ".join(row.notes) or None,
    }


def _bound(suite: Suite, own_objective: bool) -> dict[str, Any]:
    """Return the line of a method that reaches the lower bound in every episode."""
    line: dict[str, Any] = {"seeds": 1, "feasible_episodes": len(suite.instances)}
    if not suite.instances or None in suite.bounds_s:
        return line
    line |= average(metrics_from(bound_s, bound_s) for bound_s in suite.bounds_s)
    ends = interval_of_known(np.array([suite.bounds_s])) or (None, None)
    line["objective_low"], line["objective_high"] = ends
    if own_objective:
        return line | {"delay_s": None}
    return line | {"delay_low_s": ends[0], "delay_high_s": ends[1]}
