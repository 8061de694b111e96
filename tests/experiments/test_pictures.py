"""Figures are fit for a two-column paper as they come."""

import errno
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import dt_gym
from dt_gym.pictures.style import PaperFigure, line_styles, save_figure

NAMES = [r"$\frac$", "_hidden", "runs/" + "a_very_long_name" * 6]


def sweep():
    counts = {"draws": 5, "solvable": 5, "seeds": 1, "feasible_episodes": 4, "delay_s": 0.1}
    lines = [{"method": name, "slot_s": x} | counts for name in NAMES for x in (0.01, 1)]
    return dt_gym.plot_sweep(pd.DataFrame(lines), title=NAMES[0])


def curves():
    lines = [
        {"method": n, "steps": x, "feasible": 1, "delay_s": 0.1} for n in NAMES for x in (0, 9)
    ]
    lines[0] |= {"price_energy": 2.0, "failures_energy": 0.5}
    return dt_gym.plot_curves(pd.DataFrame(lines), y="delay_s")


def plan():
    instance = dt_gym.draw(seed=0, devices=3, slots=4)
    return dt_gym.plot_plan(instance, dt_gym.run(instance, "round_robin").plan, title=NAMES[0])


@pytest.mark.parametrize("make", [sweep, curves, plan])
def test_a_figure_is_one_column_of_vectors_with_embedded_fonts_and_units(make):
    figure, file = make(), io.BytesIO()
    figure.savefig(file, format="pdf")
    pdf = file.getvalue()
    assert b"/MediaBox [ 0 0 252 " in pdf  # 3.5 inches
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert b"/Subtype /Image" not in pdf
    assert figure.axes[0].get_ylabel().endswith("delay (ms)")
    box = figure.get_tightbbox()
    assert -0.02 < box.x0 < box.x1 < 3.52
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    assert min(text.get_fontsize() for text in texts) >= 6
    assert any(NAMES[0] in text.get_text() for text in texts)


def test_lines_differ_without_their_colours():
    styles = line_styles([*map(str, range(9)), "zero_targets", "convex_mpc"]).values()
    assert len({style.get("marker") for style in styles}) == 12


def test_a_plan_shows_power_energy_and_accuracy_against_their_limits():
    instance = dt_gym.draw(seed=0, devices=2, slots=2, accuracy=[0.2, 0.3], energy_j=[1.0, 1e-9])
    sends = np.array([[True, False], [True, True]])
    made = dt_gym.Plan(scheduled=sends, power_w=1e-3 * sends, bits=1e5 * sends)
    verdict, figure = dt_gym.check(instance, made), dt_gym.plot_plan(instance, made)
    _, _, power, energy, accuracy, *_ = figure.axes
    assert power.collections[0].get_array().tolist() == [[0, 0], [None, 0]]
    kept, over, budget = (line.get_ydata() for line in energy.lines)
    assert kept == pytest.approx(100 * verdict.airtime_s[:, 0].cumsum() * 1e-3)
    assert (list(over), list(budget)) == ([0, 300], [100, 100])
    share = verdict.delivered_bits.sum(axis=1).cumsum() / [6e5, 12e5]
    assert accuracy.lines[0].get_ydata() == pytest.approx(100 * share**instance.alpha)
    assert accuracy.patches[0].get_data().values == pytest.approx([20, 30])
    assert "breaks energy" in figure.get_suptitle()


def test_a_usual_baseline_looks_the_same_beside_any_others():
    curve, sweep = (
        line_styles(["ours", "ablation", "mpc", "alternating"]),
        line_styles(["alternating", "ours", "aea", "mpc"]),
    )
    assert all(curve[name] == sweep[name] for name in ("ours", "mpc", "alternating"))
    many = line_styles([*map(str, range(9)), "mpc", "aea"])
    assert len({style["color"] for style in many.values()}) == len(many)


def test_several_plans_share_the_axes_with_marks_where_a_limit_broke():
    instance = dt_gym.draw(
        seed=0, devices=2, slots=3, blocks=2, accuracy=0.1, tau=1, beta=1, energy_j=[1.0, 1e-9]
    )
    quiet, loud = np.array([[1, 1], [1, 1], [1, 1]]), np.array([[1, 0], [1, 0], [1, 1]])
    plans = {
        "good": dt_gym.Plan(quiet, 1e-3 * quiet, [[1e5, 0]] * 3),
        "bad": dt_gym.Plan(loud, [[1e-3, 0], [9e-3, 0], [1e-3, 1e-3]], 1e5 * loud),
    }
    figure = dt_gym.plot_plan(instance, plans, shielded={"good": loud == 0})
    delay, schedule, energy, _, _ = figure.axes

    def marked(axes, marker):
        points = [line.get_xydata() for line in axes.lines if line.get_marker() == marker]
        return np.concatenate(points).round().tolist()

    airtimes_ms = 1e3 * 1e5 / instance.rate(1e-3)[:, 0]
    assert [bar.get_height() for bar in delay.containers[0]] == pytest.approx(airtimes_ms)
    assert [len(bars.get_paths()) for bars in schedule.collections[1:]] == [6, 4]
    assert [slot for slot, _ in marked(delay, "X")] == [2]  # 9 mW is past the cap.
    assert marked(schedule, "X") == [[2, 2]]  # Device 2 has no visit in slots 1 and 2.
    assert marked(energy, "X") == [[3, 300]]
    assert marked(schedule, "v") == [[1, 2], [2, 2]]
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names[0] == f"good: {airtimes_ms.sum():.4g} ms, feasible"
    assert names[1].endswith("breaks power, energy, regularity")
    with pytest.raises(dt_gym.BadInput, match="did you mean 'good'"):
        dt_gym.plot_plan(instance, plans, shielded={"god": loud})


def test_a_full_disk_is_named_and_keeps_the_old_picture(monkeypatch):
    Path("a.pdf").write_text("old")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(dt_gym.BadInput, match="No space left"):
        save_figure(PaperFigure(), Path("a.pdf"))
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("a.pdf", "old")]
