"""Settings from all over their allowed ranges, for property tests."""

from hypothesis import strategies as st


def _decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


SETTINGS = st.fixed_dictionaries(
    {"devices": st.integers(1, 6), "slots": st.integers(1, 6)},
    optional={
        "blocks": st.integers(1, 8),
        "tau": st.integers(1, 7),
        "beta": st.floats(0, 1),
        "accuracy": st.floats(0, 1),
        "alpha": _decades(-2, 2),
        "arrival_bits": st.just(0) | _decades(-3, 15),
        "max_power_dbm": st.floats(-100, 100),
        "energy_j": _decades(-29, 11),
        "slot_s": _decades(-8, 8),
        "bandwidth_hz": _decades(-2, 14),
        "waterfall_db": st.floats(-100, 60),
        "area_m": _decades(0, 6),
        "fading_correlation": st.floats(0, 1),
        "arrivals": st.just("bursty"),
        "loss": st.just("sampled"),
        "min_update": st.floats(0, 1),
    },
)
