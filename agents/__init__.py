"""Learned policies. Playing one needs only NumPy; training with Stable-Baselines3 needs `rl`."""

from dt_gym import moved as moved
