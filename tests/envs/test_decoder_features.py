"""Each feature of targets and picks, worked out from its definition in the manual."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from cases import MAX_POWER_W, chance, rate

from dt_gym.envs.kernel.registry import KINDS

# Energy is ample, so every estimate is at full power. Each device owes one visit in three slots.
SETTINGS = {"devices": 5, "blocks": 2, "tau": 2, "beta": 0.5, "slots": 8, "energy_j": 2e-3}
SETTINGS |= {"min_update": 0.2, "loss": "sampled", "arrivals": "bursty", "area_m": 100}
K, BLOCKS, WINDOW, SLOTS, SHARE = 5, 2, 3, 8, 0.6**2.5
EULER = np.euler_gamma


def share(part, whole):
    return part / (part + whole)


def goodput(gain):
    return rate(MAX_POWER_W, gain) * chance(MAX_POWER_W, gain)


def fading(fades):
    """The mean fade, the mean square change, their persistence, and each device's recent fade."""
    mean = (fades.sum() - 4 * EULER) / (fades.size + 4)
    square = ((fades**2).sum() + 4 * (EULER**2 + np.pi**2 / 6)) / (fades.size + 4)
    steps = np.diff(fades, axis=0)
    change = ((steps**2).sum() + 4 * np.pi**2 / 3) / (steps.size + 4)
    persistence = np.clip(1 - change / (2 * (square - mean**2)), 0, 1) * (len(fades) > 1)
    *_, recent = itertools.accumulate(fades, lambda old, new: (old + new) / 2)
    return mean, change, persistence, recent


def regular_sets(deadline, slot):
    """The choices of devices after which later slots can hold every visit that is due."""
    for chosen in itertools.combinations(range(K), BLOCKS):
        others = np.delete(deadline, chosen)
        horizons = range(min(WINDOW, SLOTS - slot))
        if all((others <= slot + h).sum() <= BLOCKS * h for h in horizons):
            yield list(chosen)


def definitions(now, gains, lucks):
    slot, left = now.index, SLOTS - now.index
    fades = np.log(gains / now.mean_gain).clip(-7, 7)
    bias, change, persistence, recent = fading(fades)
    trust = np.clip(1.6 * persistence - 0.4, 0, 1) * (0.3 + 7 / (left + 9))
    good, usual = goodput(now.gain), goodput(now.mean_gain * np.exp(bias + trust * (recent - bias)))
    usual_best = np.sort(usual)[-BLOCKS:]

    generated, backlog = now.generated_bits.sum(), now.backlog_bits
    required = SHARE * (generated + (left - 1) * now.mean_arrival_bits.sum())
    delivered, pace = generated - backlog.sum(), required / SLOTS
    missing = max(required - delivered, 0)
    even_s = max(missing / left, pace / 4) / usual_best.sum()
    useful = np.minimum(good, backlog / even_s)
    free_best = np.sort(useful)[-BLOCKS:]

    visited = np.array([max([-1, *np.flatnonzero(column)]) for column in now.counted.T])
    deadline = visited + WINDOW
    owes, due = deadline < SLOTS, np.maximum(deadline, slot)
    sets = list(regular_sets(deadline, slot))
    best = np.isin(range(K), max(sets, key=lambda chosen: useful[chosen].sum()))
    forced = np.zeros(K, bool)
    for h in range(min(WINDOW, left)):
        pressing = [k for k in np.argsort(-useful) if deadline[k] <= slot + h and not forced[k]]
        forced[pressing[: max((deadline <= slot + h).sum() - BLOCKS * h - forced.sum(), 0)]] = True

    def luck(total):
        return np.clip(4 * np.log(total / usual_best.sum()), -4, 4)

    def visits_needed(first_deadline):
        return np.array([len(range(first, SLOTS, WINDOW)) for first in first_deadline])

    lucks.append(luck(free_best.sum()))
    update_s = np.minimum(0.2 * now.mean_arrival_bits / usual, now.slot_s) * owes
    updates_j = (1 + (left - 1) // WINDOW) * update_s * MAX_POWER_W
    supply = backlog + (left - 1) * now.mean_arrival_bits
    doubled = np.minimum(good, backlog / (2 * even_s))
    features = {
        "margin": (3 * (useful - free_best[0]) / usual_best.mean()).clip(-3, 3),
        "usual_margin": (3 * (usual - usual_best[0]) / usual_best.mean()).clip(-3, 3),
        "surprise": (3 * (good - usual) / usual_best.mean()).clip(-3, 3),
        "best": best,
        "backlog": 3 * share(backlog, 2 * good * even_s) - 2,
        "supply": 3 * share(supply, usual * even_s * left) - 2,
        "energy": 4 * share(now.energy_left_j, MAX_POWER_W * even_s * left) - 2,
        "slowness": 4 * share(1e6, rate(MAX_POWER_W, now.gain)) - 0.5,
        "due": owes / (1 + due - slot),
        "since_visit": owes * 2 * (slot - visited) / WINDOW,
        "saves_visit": visits_needed(due) > visits_needed([slot + WINDOW] * K),
        "forced": forced,
        "fade_trend": ((fades[-1] - recent) / 2 + (recent - bias) / 4).clip(-3, 3),
        "update_airtime": 3 * owes * share(0.2 * now.arrival_bits / good, even_s),
        "usual_update_airtime": 3 * owes * share(0.2 * now.mean_arrival_bits / usual, even_s),
        "loss_risk": 2 * share(1 - chance(MAX_POWER_W, now.gain), 0.02),
        "update_energy": 3 * share(updates_j, now.energy_left_j),
        "luck": luck(useful[best].sum()),
        "mean_luck": np.mean(lucks),
        "needed_now": np.clip((SHARE * generated - delivered) / pace, -3, 3),
        "behind": np.clip(2 * (missing / (left * pace) - 1), -3, 3),
        "urgency": 2 / left,
        "horizon": 3 * share(left, 8) - 1,
        "block_share": 4 * BLOCKS / K - 2,
        "visit_load": 2 * K / (WINDOW * BLOCKS) - 1,
        "persistence": 2 * persistence,
        "fade_change": np.sqrt(change) - 1.8,
        "sampled_loss": 1,
        "even_airtime": 2 * even_s / now.slot_s,
        "saturation": 4 * (1 - doubled[best].sum() / useful[best].sum()),
        "regularity_price": min(4 * (free_best.sum() / useful[best].sum() - 1), 3),
        "few_blocks": 3 / np.sqrt(BLOCKS) - 1.3,
    }
    return features, useful / usual_best.sum(), sets


@pytest.mark.parametrize("actions", ["targets", "pick"])
def test_every_feature_follows_its_definition(actions):
    names, shown = KINDS[actions].features, []
    for seed, correlation in enumerate([0, 0.98, 0.9]):
        settings = SETTINGS | {"actions": actions, "fading_correlation": correlation}
        env = gym.make("dt_gym:DigitalTwin-v0", **settings).unwrapped
        instance = env.sampler.instance(seed).replace(loss_draws=np.zeros((SLOTS, K)))
        observation = env.reset(options={"instance": instance})[0]
        lucks, rng = [], np.random.default_rng(seed)
        for slot in range(SLOTS):
            now = env.present()
            expected, worth, sets = definitions(now, env.instance.gain[: slot + 1], lucks)
            picked = np.zeros(K, bool)
            for _ in range(BLOCKS if actions == "pick" else 1):
                open_sets = [chosen for chosen in sets if picked[chosen].sum() == picked.sum()]
                expected |= {
                    "picked": picked,
                    "allowed": np.isin(range(K), open_sets) & ~picked,
                    "picks_left": 1 - picked.sum() / BLOCKS,
                    "picked_goodput": worth[picked].sum(),
                }
                shown.append(observation.reshape(K, -1))
                for name, values in zip(names, shown[-1].T, strict=True):
                    wanted = np.broadcast_to(expected[name], K).astype(float)
                    assert values == pytest.approx(wanted, abs=1e-3), (name, seed, slot)
                pick = rng.choice(np.flatnonzero(expected["allowed"]))
                picked[pick] = True
                action = pick if actions == "pick" else rng.uniform(-0.3, 0.3, 3 * K)
                observation = env.step(action)[0]
    constant = {name for name, v in zip(names, np.vstack(shown).T, strict=True) if np.ptp(v) == 0}
    assert constant == {"block_share", "visit_load", "sampled_loss", "few_blocks"}
