"""The fast copy of `plain.py`, compiled by Numba, with the shield and the decoder.

Each slot goes through five stages: choose who sends and how (`schedule`), transmit (`radio`), add
up the delay and the broken limits (`account`), show the next slot's channel (`reveal`), and write
the observation (`observe`). Read `records` first, which says how the state is held, and then `raw`,
which plays the default actions.
"""
