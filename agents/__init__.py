"""Learned policies. Playing one needs NumPy only; training needs the `rl` extra."""
