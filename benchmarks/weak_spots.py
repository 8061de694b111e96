"""Search for the settings on which agents are furthest behind `mpc`.

The settings are drawn from the ranges of `dt_agents.mix.draw_wide_settings`, with seeds that no
training uses. Playing `mpc` takes nearly all the time, so its scores are kept in
`results/weak_spots.json`; a second run, or one with other agents, is quick.
"""

import argparse
import contextlib
import io
import json
from pathlib import Path

import numpy as np
from dt_agents.mix import draw_wide_settings
from joblib import Parallel, delayed
from measuring import show

import dt_gym
from dt_gym.digests import digest
from dt_gym.files import write_text
from dt_gym.model.sampler import Sampler

KEPT = Path(__file__).parent.parent / "results" / "weak_spots.json"
MARGIN = 0.05
"""An agent whose score is no more than this below that of `mpc` counts as keeping up."""


def scores(methods: list[str], settings: dt_gym.Settings, episodes: int) -> dict[str, float]:
    """Return each method's score, or nothing if no episode has a feasible plan."""
    instances = Sampler(settings).instances(episodes, "benchmarks")
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # Hides progress bars and notes.
            return {row.method: row.score for row in dt_gym.compare(methods, instances=instances)}
    except dt_gym.Infeasible:
        return {}


def play(agents: list[str], drawn: list[dt_gym.Settings], episodes: int) -> list[dict[str, float]]:
    """Return the `scores` of the agents and of `mpc` on each of the settings, using all cores."""
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    keys = [digest([settings.to_dict(), episodes]) for settings in drawn]
    results = Parallel(-1, batch_size=1)(
        delayed(scores)(agents if key in kept else [*agents, "mpc"], settings, episodes)
        for key, settings in zip(keys, drawn, strict=True)
    )
    for key, found in zip(keys, results, strict=True):
        if found:
            found["mpc"] = kept.setdefault(key, found.get("mpc"))
    KEPT.parent.mkdir(exist_ok=True)
    write_text(KEPT, json.dumps(kept))
    return results


def describe(settings: dt_gym.Settings) -> str:
    """Return the settings that are not the paper's. One that differs by device is a range."""
    usual, parts = dt_gym.Settings().to_dict(), []
    for name, value in settings.to_dict().items():
        if isinstance(value, list):
            parts.append(f"{name}={min(value):.3g}..{max(value):.3g}")
        elif value != usual[name]:
            parts.append(f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}")
    return " ".join(parts)


def search(agents: list[str], count: int, episodes: int, seed: int, worst: int) -> None:
    """Print how often each agent keeps up with `mpc`, and the settings on which it does worst."""
    drawn = [draw_wide_settings(np.random.default_rng([seed, number])) for number in range(count)]
    results = enumerate(play(agents, drawn, episodes))
    played = [(number, drawn[number], found) for number, found in results if found]
    show(
        f"mpc: mean score on {len(played)} settings", np.mean([x["mpc"] for *_, x in played]), ".3f"
    )
    for agent in sorted(played[0][2].keys() - {"mpc"}):
        behind = np.array([found["mpc"] - found[agent] for *_, found in played])
        show(f"{agent}: mean score", np.mean([found[agent] for *_, found in played]), ".3f")
        target = 0.95 if agent == "pretrained" else None
        show(f"{agent}: within {MARGIN} of mpc", np.mean(behind <= MARGIN), ".0%", at_least=target)
        show(f"{agent}: more than {MARGIN} above mpc", np.mean(behind < -MARGIN), ".0%")
        for index in np.argsort(-behind)[:worst]:
            number, settings, found = played[index]
            print(f"  {number}: {found[agent]:.3f} for {found['mpc']:.3f}, {describe(settings)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", default=["pretrained", "lagrangian"])
    parser.add_argument("--settings", type=int, default=50, help="how many settings to draw")
    parser.add_argument("--episodes", type=int, default=5, help="the episodes for each of them")
    parser.add_argument("--seed", type=int, default=2, help="another seed draws other settings")
    parser.add_argument("--worst", type=int, default=8, help="how many settings to list")
    given = parser.parse_args()
    search(given.agents, given.settings, given.episodes, given.seed, given.worst)
