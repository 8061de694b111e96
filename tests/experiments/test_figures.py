import csv
from pathlib import Path

import pytest
from cases import DATA
from PIL import Image

import dt_gym
from dt_gym.experiments import paper_figures as figures
from dt_gym.model.sampler import Sampler


def lines(file):
    with Path(file).open() as text:
        return list(csv.DictReader(text))


def test_there_are_seven_sweeps_whose_files_are_in_the_manual():
    docs = Path(figures.__file__).parents[2] / "docs" / "figures"
    for name, sweep in figures.SWEEPS.items():
        shown = [(line["method"], int(line[sweep.setting])) for line in lines(docs / f"{name}.csv")]
        methods = [*sweep.methods, "lower bound"]
        assert shown == [(m, value) for m in methods for value in figures.VALUES[sweep.setting]]
    assert len(figures.SWEEPS) == 7


def test_figures_keep_their_released_numbers_beside_a_further_method(cli, monkeypatch):
    kept = ("equal_power_power", "equal_power_blocks")
    sweeps = {n: figures.SWEEPS[n]._replace(methods=("alternating", "equal_power")) for n in kept}
    monkeypatch.setattr(figures, "SWEEPS", sweeps)
    monkeypatch.setattr(figures, "VALUES", {"max_power_dbm": (1, 10), "blocks": (2, 5)})
    done = cli("figures", "equal_power", "--name", "ours", "--episodes", 3, "--json")
    assert [Image.open(file).format for file in done.json["figures"]] == ["PNG"] * 2
    assert Path("figures/equal_power_power.pdf").exists()

    new = lines("figures/equal_power_power.csv")
    released = lines(DATA / "released_figure.csv")
    assert [*new[0]] == [*released[0]]
    released = {(line["method"], line["max_power_dbm"]): line for line in released}
    for line in new:
        old = released[line["method"].replace("ours", "equal_power"), line["max_power_dbm"]]
        for name in [*line][2:]:
            # Another processor may round its way to another schedule.
            expected = pytest.approx(float(old[name] or "nan"), rel=0.03, nan_ok=True)
            assert float(line[name] or "nan") == expected
    assert [line["method"] for line in new[::2]] == [
        "alternating",
        "equal_power",
        "ours",
        "lower bound",
    ]
    bounds = map(dt_gym.lower_bound, Sampler(dt_gym.Settings()).instances(3, "figures"))
    assert float(new[-2]["delay_s"]) == pytest.approx(sum(bounds) / 3)
    by_blocks = lines("figures/equal_power_blocks.csv")
    assert [line["solvable"] for line in by_blocks] == ["0", "3"] * 4
    assert by_blocks[1]["delay_s"] == new[0]["delay_s"]


def test_options_for_no_method_are_refused(cli):
    assert "further methods" in cli("figures", "--shield").err
    assert not Path("figures").exists()
