"""What the learners from Stable-Baselines3 share. All but `base` need the `rl` extra."""
