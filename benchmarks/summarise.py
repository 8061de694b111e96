"""Bring the summary of the shipped results up to date, and print the README's table of them.

With --readme, the table also replaces the one in README.md.
"""

import argparse
import re
from pathlib import Path

from dt_gym.files import write_text
from dt_gym.leaderboard.columns import OVERALL
from dt_gym.leaderboard.overall import standings
from dt_gym.leaderboard.ranking import leaderboard
from dt_gym.leaderboard.summary import remake_summary
from dt_gym.leaderboard.tables import markdown_table

README = Path(__file__).parent.parent / "README.md"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readme", action="store_true")
    into_readme = parser.parse_args().readme
    remake_summary()
    table = markdown_table(standings(leaderboard()), OVERALL)
    print(table, end="")
    if into_readme:
        old = README.read_text(encoding="utf-8")
        new, count = re.subn(r"(?m)^\| Rank .*\n(\|.*\n)*", lambda _: table, old)
        if count != 1:
            parser.error(f"{README} has {count} tables that start with '| Rank'; leave one")
        write_text(README, new)
