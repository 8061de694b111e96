"""`compile_solver` leaves nothing for a real programme to compile."""

import dt_gym
from dt_gym.optimum.interior_point import by_device, by_slot
from dt_gym.optimum.interior_point.solver import compile_solver


def test_every_loop_is_compiled_for_the_types_of_real_programmes():
    loops = [f for m in (by_device, by_slot) for f in vars(m).values() if hasattr(f, "signatures")]
    compile_solver()
    before = [len(loop.signatures) for loop in loops]
    assert len(before) == 8
    assert all(before)
    dt_gym.lower_bound(dt_gym.draw(seed=0, devices=110, blocks=50))
    dt_gym.lower_bound(dt_gym.draw(seed=0, devices=4, slots=260, energy_j=3e-3))
    assert [len(loop.signatures) for loop in loops] == before
