"""Figures are fit for a two-column paper as they come."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import dt_gym
from dt_gym.pictures.style import line_styles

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
    styles = line_styles(map(str, range(11))).values()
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
