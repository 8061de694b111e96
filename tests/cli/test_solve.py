"""`dt-gym solve` with several methods, and in a variant."""

from pathlib import Path

import numpy as np
import pytest
from cases import ROOT

import dt_gym

INSTANCE = dt_gym.draw(seed=3, devices=3, blocks=2, slots=4, accuracy=0.4)


@pytest.fixture(autouse=True)
def _instance_file(_own_folder):
    INSTANCE.save("x.json")


def test_several_methods_are_written_and_drawn_together(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr("dt_gym.pictures.chart.draw_plan", lambda *given: drawn.extend(given))
    methods = ["--method", "aea", "--method", "round_robin", "--method", "single_device"]
    outcome = cli("solve", "x.json", *methods, "--out", "p.json", "--plot", "p.png", "--json")
    facts, (_, plans, _, _, marks) = outcome.json["methods"], drawn
    for name in ("aea", "round_robin"):
        assert dt_gym.Plan.load(f"p--{name}.json") == plans[name] == dt_gym.solve(INSTANCE, name)
        assert facts[name]["delay_s"] == dt_gym.check(INSTANCE, plans[name]).delay_s
    # round_robin asks to send nothing, so every transmission is the shield's.
    assert list(marks) == ["round_robin"]
    assert np.array_equal(marks["round_robin"], plans["round_robin"].bits > 0)
    assert "use alternating" in facts["single_device"]["failed"]
    assert outcome.status == 1


def test_a_variant_gives_its_own_verdict_and_no_figure_of_another_model(cli):
    Path("mine.py").write_text(
        "import dt_gym\nclass Taxed(dt_gym.PlainEnv):\n tax_s = 0.0\n"
        " def account(self, *given):\n  info = super().account(*given)\n"
        "  return info | {'objective': info['delay_s'] + self.tax_s}"
    )
    command = ["solve", "x.json", "--method", "aea", "--env-class", "mine.py:Taxed", "--json"]
    assert cli(*command).json["bound"] == pytest.approx(dt_gym.lower_bound(INSTANCE))
    outcome = cli(*command, "--set", "tax_s=2", "--plot", "p.png")
    assert outcome.json["objective"] == pytest.approx(outcome.json["delay_s"] + 8)
    assert outcome.json["bound"] is outcome.json["gap"] is None
    assert "aea: plans for the paper's model" in outcome.err
    assert "p.png: not written" in outcome.err
    assert not Path("p.png").exists()


def test_a_variant_with_a_problem_has_its_own_bound(cli):
    harvesting = f"{ROOT}/examples/harvesting.py:Harvesting"
    flags = "--env-class", harvesting, "--set", "battery_j=3e-6", "--episode", 2, "--json"
    facts = cli("solve", "x.json", "--method", "convex", *flags).json
    bound_s = dt_gym.lower_bound(INSTANCE, env_class=harvesting, battery_j=3e-6, episode=2)
    assert dt_gym.lower_bound(INSTANCE) < facts["bound_s"] == pytest.approx(bound_s)
    assert facts["gap"] == pytest.approx(facts["delay_s"] / bound_s - 1)
    assert facts["broken"] == []
