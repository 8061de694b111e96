"""Suites, scores, statistics, result files, the leaderboard and the paper's figures."""
