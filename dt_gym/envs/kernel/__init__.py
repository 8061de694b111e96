"""The dynamics, compiled by Numba for a batch of episodes that are all in the same slot."""
