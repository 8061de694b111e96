"""The table of a sweep: a line for each method and value, with what was left out or failed."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark.episode_scores import episode_scores
from ..benchmark.rows import ranked
from ..benchmark.statistics import interval_of_known
from ..benchmark.suites import Suite
from ..model.checker import Indicators
from ..pictures.style import BOUND
from .output import as_text
from .sweep_runner import Point

_MEASURES = (
    *("score", "score_low", "score_high", "feasible", "delay_s", "delay_low_s", "delay_high_s"),
    *("gap", "decision_s", *Indicators._fields),
)
_COUNTS = ("draws", "solvable", "seeds", "feasible_episodes")


def to_frame(
    points: Mapping[str, Sequence[Point]], over: str, values: Sequence[Any], suites: Sequence[Suite]
) -> pd.DataFrame:
    """Return the frame that `sweep` describes, from each method's points."""
    measured = {name: [_measured(name, point) for point in own] for name, own in points.items()}
    lines = [
        {
            "method": method,
            "value": as_text(value) if callable(value) or isinstance(value, PathLike) else value,
            "solvable": len(suite.instances),
        }
        | {"draws": len(suite.instances) + suite.left_out["infeasible"]}
        | line
        for method, own in (measured | {BOUND: list(map(_bound, suites))}).items()
        for value, suite, line in zip(values, suites, own, strict=True)
    ]
    frame = pd.DataFrame(lines, columns=["method", "value", *_MEASURES, *_COUNTS, "reason"])
    frame = frame.astype(dict.fromkeys(_MEASURES, float))
    # The budget and the indicator of what was spent are both called energy_j.
    return frame.rename(
        columns={"value": over} | {"energy_j": "spent_j" if over == "energy_j" else "energy_j"}
    )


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


def _measured(method: str, point: Point) -> dict[str, Any]:
    if not point.seeds:
        return {"seeds": 0, "feasible_episodes": 0, "reason": point.refusals[0]}
    (row,) = ranked([(method, list(map(episode_scores, point.seeds)))], None)
    line = {name: row[name] for name in _MEASURES if name in vars(row)}
    line["score_low"], line["score_high"] = row.score_ci
    line["delay_low_s"], line["delay_high_s"] = row.delay_ci or (None, None)
    count = round(row.feasible * row.episodes * row.seeds)
    reasons = [*(f"a seed is missing: {why}" for why in point.refusals), *row.reasons, None]
    return line | {"seeds": row.seeds, "feasible_episodes": count, "reason": reasons[0]}


def _bound(suite: Suite) -> dict[str, Any]:
    line: dict[str, Any] = {"seeds": 1, "feasible_episodes": len(suite.bounds_s)}
    if suite.bounds_s:
        line |= {"score": 1, "feasible": 1, "gap": 0, "delay_s": np.mean(suite.bounds_s)}
        ends = interval_of_known(np.array([suite.bounds_s]))
        line["delay_low_s"], line["delay_high_s"] = ends or (None, None)
    return line
