"""Our own interior-point solver, for linear programmes that are too large for the simplex.

`solver.py` holds the programme and decides when to stop, and `steps.py` makes each step. A step
solves one system of linear equations, with `by_device.py` or `by_slot.py`. `docs/speed.md`
compares its speed with the libraries'.
"""
