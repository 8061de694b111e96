"""Sweeps of a setting, learning curves, and the figures of the paper."""
