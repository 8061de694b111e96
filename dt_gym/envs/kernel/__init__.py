"""The dynamics, compiled by Numba. A slot is: choose, transmit, account, reveal, observe.

Start with `records`, which says how state is held, and `raw`, which plays the default actions.
"""
