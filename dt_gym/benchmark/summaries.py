"""From checked results to rows: the numbers of each result, pooled over training seeds."""

import math
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..console import note
from ..model.fields import Floats
from .metrics import Totals, means, totals
from .results import Checked, Result
from .rows import EXPERT, HELP, Row
from .statistics import interquartile_mean, interval_of_known, intervals, ranks_in_groups

KIND = ("foresight", "shield", "actions", "per_device", "wrapped")
"""The fields that say how a method was played."""

_WORST_EPISODES = 3


class ResultSummary(NamedTuple):
    """What a row needs of one result: no plans. A field that `Result` also has is a copy of it."""

    method: str
    agent: str | None
    fingerprint: str | None
    foresight: bool
    shield: bool
    actions: str
    per_device: bool
    wrapped: bool
    sealed: bool
    time_limit_s: float | None
    step_limit_s: float | None
    suite: str
    suite_hash: str
    scores: list[float | None]
    reasons: dict[str, int]
    totals: Totals
    delays_s: Sequence[float | None] = ()
    """Each episode's delay, or None if it was not feasible."""
    objectives: Sequence[float | None] | None = None
    """Likewise each episode's objective. Only a variant has these, and `numbers`."""
    numbers: Sequence[int | None] | None = None
    run: str | None = None
    author: str | None = None
    link: str | None = None
    notes: list[str] | None = None
    env_class: str | None = None
    own_settings: dict[str, Any] | None = None

    @property
    def kind(self) -> tuple[bool | str, ...]:
        """What the training seeds of one row have in common."""
        return tuple(getattr(self, name) for name in KIND)

    def is_same_run(self, other: "ResultSummary") -> bool:
        """Return whether two results on one suite repeat a run, and so are not two seeds.

        Seeds are told apart by what they are, and not by what they score. Where that leaves a
        doubt, or leaves out a result that differs, a note tells the user.
        """
        own, others = (np.array(one.delays_s, float) for one in (self, other))
        same_delays = bool(np.allclose(own, others, rtol=1e-9, atol=0, equal_nan=True))
        if self.run is not None and other.run is not None:
            if self.run == other.run and self.agent and not same_delays:
                note(f"{self.method}: two results are of the same trained weights; only one counts")
                return True
            return self.run == other.run and same_delays
        # Without `agent` the results are nobody's seeds, and one row is enough for the two.
        if not same_delays or self.agent is None:
            return same_delays
        # Only a copy of a file has the very same running time.
        if self.totals == other.totals and self.totals["seconds"][0] > 0:
            return True
        if np.isnan(own).all():
            return False
        # The same file of code, and the delays show that it read the same model both times.
        if self.fingerprint is not None and self.fingerprint == other.fingerprint:
            return True
        note(
            f"{self.method}: two results count as two training seeds, although they have the same "
            "delay in every episode; if they are one run that was scored twice, leave one out"
        )
        return False


Named = Sequence[tuple[str, Sequence[ResultSummary]]]
"""Each method's name, with the result of each of its training seeds on the same instances."""


def summarise_result(checked: Checked) -> ResultSummary:
    """Return the numbers that a row needs from a checked result."""
    result, metrics = checked
    episodes, is_variant = result.episodes, result.env_class is not None
    planned = [(one.seconds, len(one.plan.bits)) for one in episodes if one.plan is not None]
    times: Totals = {
        "seconds": [sum(one.seconds for one in episodes), len(episodes)],
        "decision_s": [sum(seconds for seconds, _ in planned), sum(slots for _, slots in planned)],
    }
    copied = [name for name in ResultSummary._fields if name in Result.model_fields]
    return ResultSummary(
        **{name: getattr(result, name) for name in copied},
        scores=[one.score for one in metrics],
        reasons=dict(Counter(one.reason for one in episodes if one.reason)),
        totals=totals(metrics) | times,
        delays_s=[one.delay_s for one in metrics],
        objectives=[one.objective for one in metrics] if is_variant else None,
        numbers=[one.number for one in episodes] if is_variant else None,
    )


def make_rows(methods: Sequence[Sequence[Checked]], expert: Checked | None) -> list[Row]:
    """Return a row for each method's training seeds, best first. The rows keep the plans."""
    summaries = [list(map(summarise_result, seeds)) for seeds in methods]
    names = distinct_names(dict(enumerate(summaries))).values()
    baseline = None if expert is None else summarise_result(expert)
    rows = rows_in_order(list(zip(names, summaries, strict=True)), baseline)
    for row, seeds in zip(rows, methods, strict=True):
        object.__setattr__(row, "_results", seeds)
    return sorted(rows, key=_best_first)


def ranked(named: Named, expert: ResultSummary | None) -> list[Row]:
    """Return a row for each named method, best first."""
    return sorted(rows_in_order(named, expert), key=_best_first)


def rows_in_order(named: Named, expert: ResultSummary | None) -> list[Row]:
    """Return a row for each named method. `expert` is the result of `alternating`, if known."""
    groups = [group for _, group in named]
    rows = [
        Row(method=name, **_pooled(group) | scored)
        for (name, group), scored in zip(named, _score_fields(groups, expert), strict=True)
    ]
    tables = list(map(_objectives, groups))
    if expert is not None and not np.isnan(_objectives([expert])).all():
        name, baseline = EXPERT, _objectives([expert])[:, : tables[0].shape[1]]
    elif len(rows) > 1:
        best = min(range(len(rows)), key=lambda place: _best_first(rows[place]))
        name, baseline = rows[best].method, tables[best]
    else:
        return rows
    return [_compared(row, table, name, baseline) for row, table in zip(rows, tables, strict=True)]


def common_name(names: Iterable[str]) -> str:
    """Return one name for the seeds of an agent, such as `runs/seed*`."""
    different = sorted(set(names))
    if len(different) == 1:
        return different[0]
    start = os.path.commonprefix(different)  # noqa: RUF071
    return f"{start}*" if start else ", ".join(different)


def numbered(name: str, taken: Iterable[str]) -> str:
    """Return `name`, or if that is taken the first free one of `name (2)`, `name (3)` and so on."""
    used, free, number = set(taken), name, 1
    while free in used:
        number += 1
        free = f"{name} ({number})"
    return free


def distinct_names(groups: Mapping[Hashable, Sequence[ResultSummary]]) -> dict[Hashable, str]:
    """Name each group of results, with a number if an earlier one would look the same."""
    names: dict[Hashable, str] = {}
    for key, group in groups.items():
        # Tables show how a method was played beside its name, but legends omit `foresight`.
        alike = [names[other] for other in names if groups[other][0].kind[1:] == group[0].kind[1:]]
        names[key] = numbered(common_name(one.method for one in group), alike)
    return names


def _best_first(row: Row) -> tuple[float, ...]:
    if row.score is not None:
        return (-row.score,)
    return -row.feasible, math.inf if row.objective is None else row.objective


def _help(one: ResultSummary) -> str:
    return "decoder" if one.actions != "raw" else HELP[one.shield]


def _objectives(group: Sequence[ResultSummary]) -> Floats:
    """Return `[seed, episode]`, with NaN where the episode was not feasible."""
    return np.array([one.objectives or one.delays_s for one in group], float)


def _pooled(group: Sequence[ResultSummary]) -> dict[str, Any]:
    """Return the fields of a row that do not depend on the other rows."""
    first, averages = group[0], means(one.totals for one in group)
    fields = {name: getattr(first, name) for name in (*KIND, "sealed", "suite_hash", "env_class")}
    for name in ("time_limit_s", "step_limit_s"):
        fields[name] = max(filter(None, (getattr(one, name) for one in group)), default=None)
    for name in ("author", "link"):
        fields[name] = next(filter(None, (getattr(one, name) for one in group)), None)
    own_limits = [name for name in averages if name not in Row.__dataclass_fields__]
    fields["own_limits"] = {name: averages.pop(name) for name in own_limits}
    reasons = sum((Counter(one.reasons) for one in group), Counter[str]())
    return (
        fields
        | averages
        | {
            "help": _help(first),
            "episodes": len(first.scores),
            "seeds": len(group),
            "reasons": dict(reasons.most_common()),
            "delay_ci": interval_of_known(np.array([one.delays_s for one in group], float)),
            "objective_ci": interval_of_known(_objectives(group)),
            "own_settings": first.own_settings or {},
            "notes": list(dict.fromkeys(text for one in group for text in one.notes or ())),
            "worst_episodes": _worst_episodes(group),
        }
    )


def _score_fields(
    groups: Sequence[Sequence[ResultSummary]], expert: ResultSummary | None
) -> list[dict[str, Any]]:
    """Return the fields of each row that need a lower bound: intervals, differences and ranks."""
    tables = [np.array([one.scores for one in group], float) for group in groups]
    if any(np.isnan(table).any() for table in tables):
        # If any method met rules that the paper's model lacks, that model's bound holds for none.
        fields = "score", "gap", "score_ci", "difference", "difference_ci", "rank"
        return [dict.fromkeys(fields)] * len(groups)
    baseline = None if expert is None else np.array([expert.scores[: tables[0].shape[1]]], float)
    paired = [None] * len(tables) if baseline is None else intervals(tables, baseline)
    ranks = ranks_in_groups(tables, [_help(group[0]) for group in groups])
    return [
        {
            "score_ci": score_ci,
            "iqm": interquartile_mean([table]),
            "difference": None if baseline is None else float(table.mean() - baseline.mean()),
            "difference_ci": paired_ci,
            "rank": rank,
            "help_rank": help_rank,
            "scores": table.tolist(),
        }
        for table, score_ci, paired_ci, (rank, help_rank) in zip(
            tables, intervals(tables), paired, ranks, strict=True
        )
    ]


def _compared(row: Row, objectives: Floats, name: str, baseline: Floats) -> Row:
    """Return the row with its paired difference in the objective from the method `name`."""
    # The baseline of an episode is the mean over those of its seeds that were feasible in it.
    differences = objectives - np.ma.masked_invalid(baseline).mean(axis=0).filled(np.nan)
    if np.isnan(differences).all():
        return replace(row, compared_with=name)
    return replace(
        row,
        compared_with=name,
        objective_difference=float(np.nanmean(differences)),
        objective_difference_ci=interval_of_known(differences),
    )


def _worst_episodes(group: Sequence[ResultSummary]) -> list[int]:
    """Return the lowest-scoring episodes, or without scores the least feasible and costliest."""
    scores, objectives = np.array([one.scores for one in group], float), _objectives(group)
    if np.isnan(scores).any():
        order = np.lexsort((-np.nansum(objectives, axis=0), -np.isnan(objectives).sum(axis=0)))
    else:
        order = np.argsort(scores.mean(axis=0), kind="stable")
    numbers = np.array(group[0].numbers or range(len(order)))
    return [int(number) for number in numbers[order[:_WORST_EPISODES]]]
