import io

import gymnasium as gym
import numpy as np
import pytest
from logs import COEFFICIENTS, DBM, GAIN, assert_read_whole, lines, long_text, read, said

from dt_gym import BadInput, read_trace


def column(name, value):
    return long_text(header=f"time,ue,{name}", signal=lambda dbm: str(value(dbm)))


def wide(values, header="t,a,b,c"):
    text = io.StringIO()
    np.savetxt(text, np.column_stack([np.arange(30), values]), "%.12g", ",", header=header)
    return text.getvalue()


def linear(dbm):
    return 10 ** (dbm / 10)


def coefficient(dbm):
    return linear(dbm) ** 0.5 * complex(0.6, -0.8)


NOISE = {"noise_dbm": -114}
CHANNELS = [
    (column("pathLoss(dB)", lambda v: -v), {}),
    (column("PL", lambda v: -v), {}),
    (column("path_loss", lambda v: v), {}),
    (column("path_gain_db", lambda v: v), {}),
    (column("channel gain", linear), {}),
    (column("x,pathloss,tx_gain", lambda v: f"-55,{-v},3"), {}),
    (column("interference_dbm,rx_x,rssi,pathloss", lambda v: f"-99,-9,,{-v}"), {}),
    (column("g", linear), {"signal_unit": "gain"}),
    (column("L", lambda v: -v), {"signal_unit": "loss"}),
    (column("abs_h", lambda v: linear(v) ** 0.5), {"signal_unit": "amplitude"}),
    (column("h", coefficient), {}),
    (column("h", lambda v: str(coefficient(v)).strip("()").replace("j", "i")), {}),
    (column("h_re,h_im", lambda v: f"{coefficient(v).real},{coefficient(v).imag}"), {}),
    (wide(GAIN), {"signal_unit": "gain"}),
    (wide(GAIN, ""), {"signal_unit": "gain"}),
    (wide(-DBM), {"signal_unit": "loss"}),
    (wide(-DBM, "t,pathloss_1,pathloss_2,pathloss_3"), {}),
    ("\n".join(" ".join(map(str, row.tolist())) for row in COEFFICIENTS), {}),
]
POWERS = [
    (column("SINR(dB)", lambda v: v + 114), NOISE),
    (column("snr", lambda v: v + 80), {"noise_dbm": -80}),
    (column("sinrLinear", lambda v: linear(v + 114)), NOISE),
    (column("sinr", lambda v: linear(v + 114)), NOISE | {"signal_unit": "snr-linear"}),
    (wide(DBM + 114), NOISE),
    (column("snr,pathloss,rssi", lambda v: f"7,99,{v}"), {}),
    (column("gain,rx_power_dbm", lambda v: f"1e-9,{v}"), {}),
    (column("rssi,snr", lambda v: f"-50,{v + 114}"), NOISE | {"signal_column": "snr"}),
    (column("rsrp,rssi", lambda v: f"-,{v}"), {}),
]


@pytest.mark.parametrize(("text", "options"), CHANNELS + POWERS, ids=range(len(CHANNELS + POWERS)))
def test_each_quantity_gives_the_same_channel(text, options):
    trace = read(text, **options)
    assert_read_whole(trace, None)
    assert trace.is_channel == ((text, options) in CHANNELS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (column("snr_db", lambda v: v + 114), {}, "--noise-dbm"),
        (column("sinr", lambda v: linear(v + 114)), NOISE, "snr-linear"),
        (column("rssi,snr", lambda v: f"{v},7"), NOISE, "rssi, is not an SNR"),
        (column("pathloss", lambda v: -v), {"tx_power_dbm": 14}, "leave out --tx-power-dbm"),
        (column("pathloss", linear), {"signal_column": 3}, "--signal-unit gain"),
        (column("h", lambda v: coefficient(v + 78)), {}, "normalised"),
        (column("h", coefficient), {"signal_unit": "dBm"}, "is complex"),
        (column("g", lambda v: v), {"signal_column": "g", "signal_unit": "gain"}, "gain-dB"),
        (column("h,pathloss", lambda v: f"{coefficient(v)},{-v}"), {}, "could be h, pathloss"),
        (wide(DBM + 114, "t,snr,sinr,x"), NOISE, "could be snr, sinr"),
        (column("pl", lambda v: -v).replace("\n", "\nat ", 1), {}, "line 2"),
        (column("packet_loss", lambda v: -v), {}, "--signal-unit"),
    ],
    ids=range(12),
)
def test_a_doubtful_quantity_is_refused(text, options, message):
    with pytest.raises(BadInput, match=message):
        read(text, **options)


def test_the_environment_gets_the_gain_itself(capfd):
    read(column("pathloss", lambda v: -v))
    env = gym.make("DigitalTwin-v0", trace="log.dat", slots=30, split="all", area_m=50)
    env.reset(seed=0)
    assert env.unwrapped.instance.gain == pytest.approx(GAIN, rel=1e-9, abs=0)
    notes = capfd.readouterr().err
    assert "--tx-power-dbm" not in notes
    assert "area_m describes the built-in channel" in notes


def test_ns_3_traces_with_several_cells():
    header = "Time(sec)\tCellId\tBwpId\tIMSI\tpathLoss(dB)\n"
    rows = lines(lambda t, d, v: f"{t}\t1\t0\t{d}\t{9 - v}\n{t}\t2\t0\t{d}\t{-v}")
    trace = read(header + rows)
    assert_read_whole(trace)
    assert "strongest CellId" in said(trace)
    with pytest.raises(BadInput, match="--device-column CellId,RNTI"):
        read(header.replace("IMSI", "RNTI") + rows)


def test_a_loss_that_only_grows_is_no_counter():
    rows = np.arange(30)[:, None]
    trace = read(wide(np.hstack([2 * rows, 60 + rows, 90 - rows]), "t,seq,a,b"), signal_unit="loss")
    assert [(d.name, d.median_dbm) for d in trace.devices] == [("a", -74.5), ("b", -75.5)]


def test_real_and_imaginary_arrays():
    assert_read_whole(read_trace({"H_real": COEFFICIENTS.real, "H_imag": COEFFICIENTS.imag}), None)
