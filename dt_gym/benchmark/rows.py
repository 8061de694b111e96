"""A row of a table of results: one method's score, intervals and rank on one suite."""

import os
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BadInput
from ..model.checker import PENALISED
from .episode_scores import KIND, EpisodeScores, episode_scores
from .episode_scores import Checked as Checked
from .statistics import Interval, interquartile_mean, interval_of_known, intervals, ranks_in_groups

if TYPE_CHECKING:
    import pandas as pd

EXPERT = "alternating"

HELP = ("none", "shield", "decoder")
"""What the environment does for a method: nothing, repair its actions, or work them out."""


@dataclass(frozen=True)
class Row:
    """One method's results on one suite. Fields can also be read as `row["score"]`."""

    # The plans stay out of the fields, so that `vars(row)` and `asdict(row)` remain plain JSON.
    __slots__ = ("__dict__", "__weakref__", "_results")

    method: str
    """The method's name."""
    foresight: bool
    """Whether the method saw the whole episode beforehand."""
    shield: bool
    """Whether the shield repaired its actions."""
    score: float
    """The mean of lower bound / delay, with 0 for an episode that broke a limit."""
    score_ci: Interval
    """Its 95% interval."""
    feasible: float
    """The share of episodes that broke no limit."""
    gap: float | None
    """The mean of delay / lower bound − 1 over the feasible episodes."""
    delay_s: float | None
    """The mean total delay of the feasible episodes."""
    seconds: float
    """The method's own time for an episode."""
    difference: float | None
    """The mean score less that of `alternating` on the same instances."""
    difference_ci: Interval | None
    """The paired 95% interval of that difference."""
    rank: tuple[int, int]
    """The best and worst rank that the data allow."""
    episodes: int
    """How many instances were played."""
    seeds: int
    """How many training seeds the row pools."""
    reasons: dict[str, int]
    """Why episodes scored 0, with their counts."""
    time_limit_s: float | None = None
    """The longest time limit that was set for an episode."""
    actions: str = "raw"
    """The kind of action: `raw`, `targets` or `pick`."""
    per_device: bool = False
    """Whether each device acted on its own features alone."""
    wrapped: bool = False
    """Whether `evaluate` played it inside its author's wrappers."""
    sealed: bool = False
    """Whether the instances were drawn for this run and hidden from the policy."""
    step_limit_s: float | None = None
    """The longest time limit that was set for a decision."""
    iqm: float | None = None
    """The interquartile mean of the episodes' scores."""
    decision_s: float | None = None
    """The method's own time for a slot, over the episodes for which it made a plan."""
    energy_j: float | None = None
    """An episode's energy. This and the next four are means over the feasible episodes."""
    age_slots: float | None = None
    """The mean age of information."""
    peak_age_slots: float | None = None
    """An episode's largest age."""
    fairness: float | None = None
    """Jain's index of the shares of their bits that the devices delivered."""
    silent: float | None = None
    """The share of devices that never delivered."""
    suite_hash: str | None = None
    """Identifies the instances and their bounds."""
    scores: list[list[float]] = field(default_factory=list, repr=False)
    """Every score, as `[training seed][episode]`."""
    delay_ci: Interval | None = None
    """The 95% interval of `delay_s`, in seconds; None with fewer than two feasible episodes."""
    help: str = "none"
    """`none`, `shield`, or `decoder` for the actions `targets` and `pick`."""
    mean_return: float | None = None
    """The return under the default penalties. It and `broke_*` omit episodes without a plan."""
    broke_energy: float | None = None
    """The share of episodes in which a device overspent its energy."""
    broke_energy_by: float | None = None
    """In those episodes, the mean sum of `info["cost_energy"]`."""
    broke_accuracy: float | None = None
    """The share of episodes in which the accuracy fell short."""
    broke_accuracy_by: float | None = None
    """In those episodes, the mean sum of `info["cost_accuracy"]`."""
    broke_regularity: float | None = None
    """The share of episodes in which a device was visited too rarely."""
    broke_regularity_by: float | None = None
    """In those episodes, the mean sum of `info["cost_regularity"]`."""
    help_rank: tuple[int, int] | None = None
    """Like `rank`, among the methods that had the same help."""

    def to_frame(self, level: str = "episode") -> "pd.DataFrame":
        """Return the results behind the row as a pandas frame.

        With `level="episode"` it has a line for each episode: its score, delay, lower bound, the
        reason for a 0, its return and the indicators. `"slot"` gives a line for each slot of each
        episode, and `"device"` one for each device in each slot, with power, bits, backlog,
        energy, accuracy and age. docs/leaderboard.md lists the columns.
        """
        from .frames import to_frame

        if not (results := getattr(self, "_results", None)):
            raise BadInput(
                "this row has no plans behind it; take one from evaluate, compare or load_result"
            )
        return to_frame(self.method, results, level)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_results": getattr(self, "_results", None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)


def make_rows(checked: Sequence[Checked], expert: Checked | None) -> list[Row]:
    """Return a row for each method, best first. The training seeds of an agent share one."""
    groups: dict[Hashable, list[EpisodeScores]] = defaultdict(list)
    results: dict[Hashable, list[Checked]] = defaultdict(list)
    for number, result in enumerate(checked):
        one = episode_scores(result)
        groups[one.agent or number, one.kind].append(one)
        results[one.agent or number, one.kind].append(result)
    named = list(zip(distinct_names(groups).values(), groups.values(), strict=True))
    rows = _rows(named, None if expert is None else episode_scores(expert))
    for row, own in zip(rows, results.values(), strict=True):
        object.__setattr__(row, "_results", own)
    return sorted(rows, key=lambda row: -row.score)


def distinct_names(groups: Mapping[Hashable, Sequence[EpisodeScores]]) -> dict[Hashable, str]:
    """Name each group of results, with a number if an earlier one would look the same."""
    named, taken = {}, set()
    for key, group in groups.items():
        names = sorted({one.method for one in group})
        shared = os.path.commonprefix(names)  # noqa: RUF071
        name = stem = names[0] if len(names) == 1 else f"{shared}*" if shared else ", ".join(names)
        count, looks = 1, group[0].kind[1:]  # a legend tells foresight only by its colour
        while (name, looks) in taken:
            count += 1
            name = f"{stem} ({count})"
        taken.add((name, looks))
        named[key] = name
    return named


def ranked(
    named: Sequence[tuple[str, Sequence[EpisodeScores]]], expert: EpisodeScores | None
) -> list[Row]:
    """Return a row for each name with its training seeds on the same instances, best first."""
    return sorted(_rows(named, expert), key=lambda row: -row.score)


def _rows(
    named: Sequence[tuple[str, Sequence[EpisodeScores]]], expert: EpisodeScores | None
) -> list[Row]:
    tables = [np.array([one.scores for one in group]) for _, group in named]
    baseline = None if expert is None else np.array([expert.scores[: tables[0].shape[1]]])
    paired = [None] * len(tables) if baseline is None else intervals(tables, baseline)
    ranks = ranks_in_groups(tables, [_help(group[0]) for _, group in named])
    statistics = zip(tables, intervals(tables), paired, ranks, strict=True)
    return [
        Row(
            method=name,
            **_pooled(group),
            score=fmean(table.flat),
            score_ci=score_ci,
            iqm=interquartile_mean([table]),
            difference=None if baseline is None else float(table.mean() - baseline.mean()),
            difference_ci=paired_ci,
            rank=rank[0],
            help_rank=rank[1],
            episodes=table.shape[1],
            seeds=len(table),
            scores=table.tolist(),
            delay_ci=interval_of_known(np.array([one.delays_s for one in group], float)),
        )
        for (name, group), (table, score_ci, paired_ci, rank) in zip(named, statistics, strict=True)
    ]


def zero_scores(row: Row, most: int = 3) -> list[str]:
    """Return the commonest reasons for which episodes scored 0, with their counts."""
    total = row.episodes * row.seeds
    reasons = list(row.reasons.items())[:most]
    return [f"{count} of {total} episodes scored 0: {reason}" for reason, count in reasons]


def broken_limits(row: Row) -> str | None:
    """Return a line on the mean return and on what was broken; None for a method with no plan."""
    units = {"energy": "budgets", "accuracy": "slots' worth of bits", "regularity": "visits"}
    broken = [
        f"{kind} in {row[f'broke_{kind}']:.1%} of episodes, ".replace(".0%", "%")
        + f"by {row[f'broke_{kind}_by']:.3g} {units[kind]}"
        for kind in PENALISED
        if row[f"broke_{kind}"]
    ]
    if row.mean_return is None:
        return None
    return f"mean return {row.mean_return:.4g}" + f"; broke {'; '.join(broken)}" * bool(broken)


def _help(one: EpisodeScores) -> str:
    return "decoder" if one.actions != "raw" else HELP[one.shield]


def _pooled(group: Sequence[EpisodeScores]) -> dict[str, Any]:
    """Return the fields of a row that need no statistics."""
    fields = {name: getattr(group[0], name) for name in (*KIND, "sealed", "suite_hash")}
    fields["help"] = _help(group[0])
    for name in ("time_limit_s", "step_limit_s"):
        fields[name] = max(filter(None, (getattr(one, name) for one in group)), default=None)
    for name in group[0].ratios:
        total, count = map(sum, zip(*(one.ratios[name] for one in group), strict=True))
        fields[name] = total / count if count else None
    reasons = sum((Counter(one.reasons) for one in group), Counter[str]())
    return fields | {"reasons": dict(reasons.most_common())}
