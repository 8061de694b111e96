import shutil

import numpy as np
import pytest

import dt_gym
from dt_gym.benchmark import verification
from dt_gym.benchmark.results import Result
from dt_gym.benchmark.summaries import summarise_result
from dt_gym.benchmark.verification import SHIPPED, shipped_file, verify
from dt_gym.leaderboard import summary
from dt_gym.leaderboard.ranking import leaderboard


@pytest.fixture
def checked(monkeypatch):
    """The names of the shipped files that are checked in full."""
    names = []
    monkeypatch.setattr(summary, "verify", lambda file: names.append(file.name) or verify(file))
    return names


def test_the_summary_equals_a_full_check_of_every_shipped_result(checked):
    kept, files = summary.shipped_scores(), summary._shipped_files().values()
    assert checked == [], "run python benchmarks/summarise.py"
    assert set(files) == set(SHIPPED.iterdir())
    for one, file in zip(kept, files, strict=True):
        full = summarise_result(verify(file))
        assert one.scores == pytest.approx(full.scores, rel=1e-9)
        assert one.totals == {name: pytest.approx(r, abs=1e-9) for name, r in full.totals.items()}
        np.testing.assert_allclose(*(np.array(x.delays_s, float) for x in (one, full)), rtol=1e-9)
        assert one._replace(scores=full.scores, totals=full.totals, delays_s=full.delays_s) == full


@pytest.fixture
def few(monkeypatch, tmp_path, checked):
    """Two shipped results and their summary, in a folder of their own."""
    for method in ("aea", "alternating"):
        shutil.copy(shipped_file("city", method), tmp_path)
    monkeypatch.setattr(verification, "SHIPPED", tmp_path)
    monkeypatch.setattr(summary, "SUMMARY", tmp_path / "summary.txt")
    summary.remake_summary()
    checked.clear()
    return summary.shipped_scores()


def test_only_a_changed_result_is_checked_until_the_summary_is_made_again(few, checked, capsys):
    file = shipped_file("city", "aea")
    Result.load(file).replace(method="other").save(file)
    assert [one.method for one in summary.shipped_scores()] == ["other", "alternating"]
    assert "checking 1 shipped" in capsys.readouterr().err
    summary.remake_summary()
    summary.shipped_scores()
    assert checked == [file.name] * 2


def test_a_falsified_result_is_refused_and_a_removed_one_is_gone(few):
    file = shipped_file("city", "aea")
    Result.load(file).replace(score=1.0).save(file)
    with pytest.raises(dt_gym.BadInput, match="stated mean score"):
        leaderboard()
    file.unlink()
    assert [row.method for row in leaderboard()["city"]] == ["alternating"]


@pytest.mark.parametrize("damage", ["missing", "edited", "binary", "checker", "suite"])
def test_a_summary_that_does_not_fit_is_not_believed(few, checked, monkeypatch, damage):
    text = summary.SUMMARY.read_text()
    if damage == "missing":
        summary.SUMMARY.unlink()
    elif damage == "edited":
        summary.SUMMARY.write_text(text.replace("[0.", "[1."))
    elif damage == "binary":
        summary.SUMMARY.write_bytes(bytes(range(256)))
    elif damage == "checker":
        monkeypatch.setattr(summary, "_checker", lambda: "another")
    else:
        monkeypatch.setattr(summary, "frozen_suite", lambda _: type("Suite", (), {"hash": "0"}))
    assert summary.shipped_scores() == few
    assert len(checked) == 2
