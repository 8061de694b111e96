"""Arrays as NumPy, MATLAB and channel simulators save them, and frames."""

from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import pandas as pd
import pytest
from logs import COEFFICIENTS, DBM, FRAME, GAIN, NAMES, START, assert_read_whole, read, said
from scipy.io import savemat

from dt_gym import BadInput, read_trace
from dt_gym.benchmark.sources import choose
from dt_gym.traces.cache import stored_path


def write_7_3(group, content):
    for name, value in content.items():
        if isinstance(value, dict):
            write_7_3(group.create_group(name), value)
            continue
        stored = np.ascontiguousarray(np.atleast_2d(value).T)
        if stored.dtype.kind == "c":
            stored = stored.view([("real", float), ("imag", float)])
        group[name] = stored
        group[name].attrs["MATLAB_class"] = np.bytes_("double")


def save_7_3(path, content):
    with h5py.File(path, "w", userblock_size=512) as file:
        write_7_3(file, content)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, content):
    with h5py.File(path, "w") as file:
        file.update(content)


SAVERS = {
    "a.npz": lambda path, content: np.savez_compressed(path, **content),
    "a.mat": lambda path, content: savemat(path, content, do_compression=True),
    "b.mat": save_7_3,
    "a.h5": save_hdf5,
}
OTHERS = {"fs": 1e3, "mode": (DBM > -80) * 1.0, "freq": np.arange(500.0), "xyz": np.ones((4, 3, 9))}


@pytest.mark.parametrize("path", SAVERS)
def test_one_variable_that_fits_is_chosen_alone(path):
    for signal in ({"h": COEFFICIENTS}, {"p": DBM.T}, {"path_loss": -DBM}, {"gains": GAIN}):
        SAVERS[path](path, signal | OTHERS | {"t": START + np.arange(30)})
        trace = read_trace(path)
        assert_read_whole(trace, [f"{name}_{k}" for name in signal for k in (1, 2, 3)])
        assert trace.unused.keys() == OTHERS.keys()


@pytest.mark.parametrize("path", SAVERS)
def test_several_that_fit_need_a_choice(path):
    SAVERS[path](path, {"up": COEFFICIENTS, "down": 2 * COEFFICIENTS, "x": GAIN})
    with pytest.raises(BadInput, match=r"could be .*up \(30, 3\).*--signal-column"):
        read_trace(path)
    assert_read_whole(read_trace(path, signal_column="up"), None)
    assert_read_whole(read_trace(path, signal_column="up_*"), None)
    assert_read_whole(read_trace(path, signal_column="x", signal_unit="gain"), None)
    assert [d.name for d in read_trace(path, signal_column="up_1,up_3").devices] == ["up_1", "up_3"]
    with pytest.raises(BadInput, match="up"):
        read_trace(path, signal_column="sideways")


@pytest.mark.parametrize("save", [savemat, save_7_3])
def test_structures(save):
    save("a.mat", {"result": {"link": {"rssi": DBM}, "t": np.arange(30)}})
    assert_read_whole(read_trace("a.mat"), [f"result.link.rssi_{k}" for k in (1, 2, 3)])


def test_cells_and_arrays_of_structures():
    savemat("a.mat", {"log": FRAME.to_records(index=False)})
    assert_read_whole(read_trace("a.mat"))
    cell = np.empty(3, object)
    cell[:] = list(DBM.T)
    savemat("b.mat", {"rssi": cell})
    assert_read_whole(read_trace("b.mat"), None)


def test_a_time_vector_says_which_axis_is_time():
    trace = read_trace({"time": np.arange(3), "rssi": DBM})
    assert [d.median_dbm for d in trace.devices] == np.median(DBM, axis=1).tolist()


def test_paths_add_up_and_antennas_are_averaged():
    # Sionna's order: receiver, its antenna, sender, its antenna, path, time.
    antennas = np.sqrt([0.5, 1.5]).reshape(2, 1, 1, 1, 1)
    paths = np.array([0.25 + 1j, 0.75 - 1j]).reshape(2, 1)
    taps = (COEFFICIENTS.T[:, None, None, :] * paths * antennas)[None]
    with pytest.raises(BadInput, match=r"\(1, 2, 3, 1, 2, 30\).*--time-axis"):
        read_trace(taps)
    trace = read_trace({"a": taps, "tau": np.ones((3, 2))}, time_axis=5, device_axis=2, path_axis=4)
    assert_read_whole(trace, None)
    assert "averaged the power over axes [1]" in said(trace)
    assert_read_whole(read_trace(COEFFICIENTS.T.reshape(1, 3, 1, 30)), None)
    with pytest.raises(BadInput, match="can be averaged"):
        read_trace(np.stack([DBM, DBM]), time_axis=1, device_axis=2)


def test_a_structure_for_each_link():
    # QuaDRiGa's order: receiving antenna, sending antenna, path, snapshot.
    links = np.zeros(3, [("coeff", object), ("name", object)])
    for k, h in enumerate(COEFFICIENTS.T):
        links[k] = np.stack([0.3 * h, 0.7 * h])[None, None], f"Tx_Rx{k}"
    savemat("c.mat", {"c": links})
    assert_read_whole(read_trace("c.mat", device_axis=0, path_axis=1), None)


def test_pickles_in_an_archive_are_not_loaded():
    np.savez("a.npz", rssi=DBM, config=np.array([{}, {}]))
    assert "pickled" in read_trace("a.npz").unused["config"]


TIMES = pd.to_datetime(FRAME.time, unit="s", utc=True)
WIDE = FRAME.assign(time=TIMES).pivot(index="time", columns="device", values="rssi")
HEARD = [[{"rssi": v - 3, "gateway": "a"}, {"rssi": v, "gateway": "b"}] for v in FRAME.rssi]
FRAMES = {
    "long": FRAME,
    "zoned": FRAME.assign(time=TIMES.dt.tz_convert("Asia/Tokyo")),
    "durations": FRAME.assign(time=TIMES - TIMES[0]),
    "typed": FRAME.astype({"device": "category", "rssi": "Float32", "time": "Int64"}),
    "objects": FRAME.assign(time=TIMES).astype(object),
    "indexed": FRAME.set_index(["time", "device"]),
    "shuffled": FRAME.sample(frac=1, random_state=0),
    "wide": WIDE,
    "wide, unnamed index": WIDE.rename_axis(None),
    "nested": FRAME.drop(columns="rssi").assign(time=TIMES, rx_info=HEARD),
}
OBJECTS = FRAMES | {
    "array": DBM,
    "list": DBM.tolist(),
    "complex": COEFFICIENTS,
    "dict": {name: FRAME[name].to_numpy() for name in FRAME},
    "records": FRAME.to_dict("records"),
    "unnamed frame": pd.DataFrame(DBM),
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames_and_parquet(name):
    before = FRAMES[name].copy()
    assert_read_whole(read_trace(FRAMES[name]))
    assert FRAMES[name].equals(before)
    assert_read_whole(read(FRAMES[name].to_parquet()))


@pytest.mark.parametrize("name", OBJECTS)
def test_what_is_in_memory_can_be_kept_for_a_run(name):
    path = stored_path(OBJECTS[name], "run")
    assert Path(path).parent == Path("run").resolve()
    assert_read_whole(read_trace(path), None)


def test_masked_readings_are_missing():
    trace = read_trace(np.ma.masked_less(DBM, -90))
    assert [d.missing for d in trace.devices] == (DBM < -90).sum(axis=0).tolist()


def test_environments_and_suites_take_frames_and_arrays():
    for trace in (FRAME, DBM):
        env = gym.make("DigitalTwin-v0", trace=trace, slots=30, split="all")
        env.reset(seed=0)
        assert env.unwrapped.instance.gain == pytest.approx(GAIN, rel=1e-9, abs=0)
    dbm = DBM.copy()
    for gain in (GAIN, 10 * GAIN):
        suite = choose(None, None, 1, {"trace": dbm, "split": "all"})
        assert suite.instances[0].gain == pytest.approx(gain[:10], rel=1e-9, abs=0)
        dbm += 10


@pytest.mark.parametrize(
    "source", [5, None, [], {}, FRAME[:0], pd.DataFrame(), [[1], [2, 3]], NAMES]
)
def test_what_is_no_trace_is_refused(source):
    with pytest.raises(BadInput):
        read_trace(source)
