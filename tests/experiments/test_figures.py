import csv
from pathlib import Path

import pytest
from PIL import Image

import dt_gym
from dt_gym.experiments import paper_figures as figures
from dt_gym.model.sampler import Sampler


def test_seven_figures_with_their_numbers(cli, monkeypatch):
    short = {"max_power_dbm": ("P", (1, 30)), "devices": ("K", (10,)), "blocks": ("K0", (2, 5))}
    monkeypatch.setattr(figures, "_AXES", short)
    files = cli("figures", "--episodes", 2, "--json").json["figures"]
    assert [Image.open(file).format for file in files] == ["PNG"] * 7

    def points(name, setting):
        with Path("figures", f"{name}.csv").open() as file:
            return {(row["method"], row[setting]): row for row in csv.DictReader(file)}

    by_power = points("equal_power_power", "max_power_dbm")
    bounds = map(dt_gym.lower_bound, Sampler(dt_gym.Settings()).instances(2, "figures"))
    assert float(by_power["lower bound", "1"]["delay_s"]) == pytest.approx(sum(bounds) / 2)
    failed = by_power["equal_power", "30"]
    assert (failed["solvable"], failed["feasible"], failed["delay_s"]) == ("2", "0", "")
    assert points("equal_power_blocks", "blocks")["alternating", "2"]["solvable"] == "0"
