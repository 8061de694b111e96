"""A row of a table of results: one method's score, intervals and rank on one suite."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..errors import BadInput
from ..model.checker import PENALISED
from .statistics import Interval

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
    score: float | None
    """The mean of lower bound / objective, with 0 for an episode that broke a limit. The objective
    is the delay, unless a variant has its own. None in a variant that has no lower bound."""
    score_ci: Interval | None
    """Its 95% interval."""
    feasible: float
    """The share of episodes that broke no limit."""
    gap: float | None
    """The mean of objective / lower bound − 1 over the feasible episodes."""
    delay_s: float | None
    """The mean total delay of the feasible episodes."""
    seconds: float
    """The method's own time for an episode."""
    difference: float | None
    """The mean score less that of `alternating` on the same instances."""
    difference_ci: Interval | None
    """The paired 95% interval of that difference."""
    rank: tuple[int, int] | None
    """The best and worst rank that the data allow."""
    episodes: int
    """How many instances were played."""
    seeds: int
    """How many training seeds the row pools."""
    reasons: dict[str, int]
    """Why episodes were not feasible, and so scored 0, with their counts."""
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
    """The return under the default penalties, or that which a variant paid. It and `broke_*` omit
    episodes without a plan."""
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
    objective: float | None = None
    """The mean of what is minimised, over the feasible episodes: a variant's `info["objective"]`,
    or else the delay."""
    objective_ci: Interval | None = None
    """Its 95% interval."""
    objective_difference: float | None = None
    """The mean objective less that of `compared_with`, over the episodes feasible for both."""
    objective_difference_ci: Interval | None = None
    """The paired 95% interval of that difference."""
    compared_with: str | None = None
    """`alternating`, if it has a feasible episode here, and otherwise the best of the methods."""
    env_class: str | None = None
    """The name of the variant that was played; None for the paper's model."""
    own_settings: dict[str, Any] = field(default_factory=dict)
    """The values of the settings that the variant adds."""
    measures: dict[str, float] = field(default_factory=dict)
    """Each number that the variant adds to `info`, summed over an episode and averaged like the
    delay. It can also be read as `row[name]`."""
    own_limits: dict[str, float | None] = field(default_factory=dict)
    """`broke_<kind>` and `broke_<kind>_by` for the variant's own limits, also as `row[name]`."""
    notes: list[str] = field(default_factory=list)
    """What a reader must know, such as that the method was not told a variant's rules."""
    worst_episodes: list[int] = field(default_factory=list)
    """The numbers of the three episodes with the lowest score, worst first. Without scores, those
    that were most often infeasible, and then those with the highest objective."""
    author: str | None = None
    """Who made the method, if the result says."""
    link: str | None = None
    """The http or https address that the result gives for the method."""
    own: bool = False
    """On a leaderboard, whether the row comes from your results and not from the shipped ones."""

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
        return (self.measures | self.own_limits | vars(self))[name]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_results": getattr(self, "_results", None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)


def zero_scores(row: Row, most: int = 3) -> list[str]:
    """Return the commonest reasons for which episodes scored 0, with their counts."""
    total = row.episodes * row.seeds
    outcome = "were not feasible" if row.score is None else "scored 0"
    reasons = list(row.reasons.items())[:most]
    return [f"{count} of {total} episodes {outcome}: {reason}" for reason, count in reasons]


def broken_limits(row: Row) -> str | None:
    """Return a line on the mean return and on what was broken; None for a method with no plan."""
    if row.mean_return is None:
        return None
    units = {"energy": " budgets", "accuracy": " slots' worth of bits", "regularity": " visits"}
    own = [name.removeprefix("broke_") for name in row.own_limits if f"{name}_by" in row.own_limits]
    broken = [
        f"{kind} in {row[f'broke_{kind}']:.1%} of episodes, ".replace(".0%", "%")
        + f"by {row[f'broke_{kind}_by']:.3g}{units.get(kind, '')}"
        for kind in (*PENALISED, *own)
        if row[f"broke_{kind}"]
    ]
    text = f"mean return {row.mean_return:.4g}"
    return f"{text}; broke {'; '.join(broken)}" if broken else text
