"""Scoring: suites, running methods on them, result files, and rows with their statistics."""
