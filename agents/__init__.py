"""Learned policies. Playing one, reinforce and es need NumPy only; the rest needs `rl`."""

from dt_gym import moved as moved
