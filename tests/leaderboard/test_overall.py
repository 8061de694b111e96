"""Which results make one row, and one line across the suites. The scores here are made up."""

import numpy as np
import pytest

from dt_gym.benchmark.suites import SIZES
from dt_gym.benchmark.summaries import KIND, ResultSummary
from dt_gym.leaderboard import ranking
from dt_gym.leaderboard.columns import COLUMNS, OVERALL, full_label
from dt_gym.leaderboard.overall import LEVELS, standings
from dt_gym.leaderboard.page import as_html, as_json
from dt_gym.leaderboard.tables import markdown_table


def result(method, suite, score, **changes):
    ratios = {name: [1.0, 1] for name in ("feasible", "gap", "delay_s", "seconds", "decision_s")}
    ratios["score"] = [score, 1]
    plain = ResultSummary(**dict.fromkeys(ResultSummary._fields))._replace(
        method=method, suite=suite, reasons={}
    )
    plain = plain._replace(**dict.fromkeys([*KIND, "sealed"], False) | {"actions": "raw"})
    plain = plain._replace(suite_hash="hash", scores=[score] * SIZES[suite], totals=ratios)
    delays_s = [1 / score if score else None] * SIZES[suite]
    return plain._replace(delays_s=delays_s, **changes)


def everywhere(method, score, **changes):
    return [result(method, suite, score, **changes) for suite in SIZES]


@pytest.fixture
def rank(monkeypatch):
    """Rank some results among a shipped expert at 0.9 and other shipped results."""

    def boards(own, shipped=()):
        expert = everywhere("alternating", 0.9, foresight=True)
        monkeypatch.setattr(ranking, "shipped_scores", lambda: [*expert, *shipped])
        monkeypatch.setattr(ranking, "_result_files", lambda _: own)
        monkeypatch.setattr(ranking, "verify", lambda one, variants: one)
        monkeypatch.setattr(ranking, "summarise_result", lambda one: one)
        return ranking.leaderboard(["."])

    return boards


def test_suites_weigh_the_same_and_only_a_method_with_all_is_ranked_in_its_group(rank):
    uneven = [result("uneven", suite, 0.1 if suite == "city" else 0.8) for suite in SIZES]
    overall = standings(rank([result("part", "paper", 1), *uneven, *everywhere("flat", 0.75)]))
    assert [(one.method, one.rank) for one in overall] == [
        ("flat", (1, 1)),
        ("uneven", (2, 2)),
        ("part", None),
        ("alternating", (1, 1)),
    ]
    _, uneven, part, _ = overall
    assert (uneven.score, uneven.iqm) == pytest.approx((0.8 - 0.7 / len(SIZES), 0.8))
    expected = np.select([LEVELS <= 0.1, LEVELS <= 0.8], [1, 1 - 1 / len(SIZES)])
    assert uneven.profile == pytest.approx(expected, abs=1e-6)
    assert (part.score, part.suites["paper"], part.suites["city"]) == (None, 1, None)


def test_two_policies_of_one_name_do_not_add_up_to_all_suites(rank):
    first, *rest = everywhere("act", 0.5, fingerprint="a")
    overall = standings(rank([first._replace(fingerprint="b"), *rest]))
    assert [(one.method, one.rank) for one in overall[:2]] == [("act", None), ("act (2)", None)]


def test_seeds_share_a_row_that_names_its_actions_and_that_no_user_can_join(rank):
    *seeds, own = (result("dqn", "paper", s, agent="dqn", actions="pick") for s in (0.2, 0.4, 0.8))
    _, own, shipped = rank([own], seeds)["paper"]
    assert (shipped.score, full_label(shipped)) == (pytest.approx(0.3), "dqn (pick, 2 seeds)")
    assert (own.score, own.method, COLUMNS[2].text(own)) == (0.8, "dqn (2)", "causal, pick")


def test_a_method_that_is_played_in_another_way_has_a_row_that_says_so(rank):
    ways = [{}, {"wrapped": True}, {"per_device": True}, {"actions": "targets"}]
    overall = standings(rank([result("a", "paper", 0.5, agent="a", **way) for way in ways]))
    assert [*map(full_label, overall[:4])] == ["a", "a (wrapped)", "a (per device)", "a (targets)"]


def test_each_kind_of_help_is_also_ranked_on_its_own(rank):
    ways = {"a": {"actions": "targets"}, "b": {"shield": True}, "c": {"actions": "pick"}, "d": {}}
    own = [everywhere(name, 0.8 - 0.1 * i, **ways[name]) for i, name in enumerate(ways)]
    boards = rank([one for results in own for one in results])
    assert [row.help_rank for row in boards["city"]] == [(1, 1)] * 3 + [(2, 2)] * 2
    overall = standings(boards)
    assert [(one.help, one.rank[0], one.help_rank) for one in overall] == [
        ("decoder", 1, (1, 1)),
        ("shield", 2, (1, 1)),
        ("decoder", 3, (2, 2)),
        ("none", 4, (1, 1)),
        ("none", 1, (1, 1)),
    ]
    assert "| 2 | b | shield | 0.700 " in markdown_table(overall, OVERALL)


def test_seeds_that_fail_everywhere_all_count_but_a_copy_does_not(rank):
    good, bad = (result("a", "paper", score, agent="a") for score in (0.6, 0.0))
    other = bad._replace(totals=bad.totals | {"seconds": [2.0, 1]})
    row = rank([good, good, bad, bad, other])["paper"][1]
    assert (row.seeds, row.score) == (3, pytest.approx(0.2))


def test_seeds_are_told_apart_by_their_weights_and_not_by_their_scores(rank):
    seeds = [result("a", "paper", 0.6, agent="a", run=run) for run in ("one", "two", "two")]
    assert rank(seeds)["paper"][1].seeds == 2


def test_a_users_rows_are_marked_and_keep_their_author(rank):
    boards = rank(everywhere("a", 0.5, author="Ada", link="https://example.org/a"))
    for shipped, own in (boards["city"], standings(boards)[::-1]):
        assert (shipped.own, shipped.author, shipped.link) == (False, None, None)
        assert (own.own, own.author, own.link) == (True, "Ada", "https://example.org/a")


def test_a_sealed_run_is_compared_only_with_itself(rank):
    sealed = {"sealed": True, "agent": "mine"}
    boards = rank(
        [
            *everywhere("mine", 0.6, suite_hash="one", **sealed),
            result("alternating", "paper", 0.7, foresight=True, sealed=True, suite_hash="one"),
            result("mine", "paper", 0.6, suite_hash="two", **sealed),
        ]
    )
    assert [one.method for one in standings(boards)] == ["alternating"]
    assert len(boards["paper"]) == 1
    (_, one), (two,) = (
        boards[f"paper, sealed run {run} of 100 episodes"] for run in ("one", "two")
    )
    assert (one.difference, one.seeds, two.difference) == (pytest.approx(-0.1), 1, None)
    assert COLUMNS[2].text(one) == "causal, sealed"
    content = as_json(boards)
    assert [*content["suites"]] == [*SIZES]
    assert {run["hash"] for run in content["sealed"].values()} == {"one", "two"}
    assert as_html(boards).count("compared with no other") == len(SIZES) + 1
