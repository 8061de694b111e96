"""The fast copy of `plain.py`, compiled by Numba, with the shield and the decoder.

A slot is: choose, transmit, account, reveal, observe. Start with `records`, which says how state
is held, and `raw`, which plays the default actions.
"""
