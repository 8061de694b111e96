"""Learned policies. Playing one, and training by es, need NumPy only; the rest needs `rl`."""
