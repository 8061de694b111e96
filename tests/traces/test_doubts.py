"""Nothing is dropped, merged or renamed without a word."""

import numpy as np
import pandas as pd
import pytest
from logs import FRAME, NAMES, START, assert_read_whole, iso, lines, long_text, read, said

from dt_gym import BadInput

ROW = np.arange(3000)
UNSAMPLED = (ROW >= 100) & (ROW < 250)


def csv(header=True, **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("blank", ["", "-", "0", "-200", "100", "timeout", "NaN"])
def test_a_device_with_no_reading_in_the_sample_is_found(blank, header):
    trace = read(csv(header, t=ROW, a=-60 - ROW % 3, b=np.where(UNSAMPLED, "-88", blank)))
    assert [(d.readings, d.median_dbm) for d in trace.devices] == [(3000, -61), (150, -88)]


def test_so_is_one_whose_cells_are_left_off():
    rows = (f"{n},-60{',' * (n > 5)}{'-88' * bool(rare)}\n" for n, rare in enumerate(UNSAMPLED))
    assert [d.readings for d in read("".join(rows)).devices] == [3000, 150]


@pytest.mark.parametrize(("usual", "rare"), [("a", "b"), ("7", "007"), ("1.1", "1.10")])
def test_a_second_device_outside_the_sample_is_found(usual, rare):
    time = np.where(UNSAMPLED, (ROW - 100) * 20, ROW)
    trace = read(csv(t=time, node=np.where(UNSAMPLED, rare, usual), rsrp=-80, rssi=-60))
    assert {d.name: d.readings for d in trace.devices} == {usual: 2850, rare: 150}


def test_device_columns_that_agree_only_in_the_sample_are_in_doubt():
    with pytest.raises(BadInput, match="could be node, sensor"):
        read(csv(t=ROW, node=ROW % 2, sensor=ROW % 2 + 2 * UNSAMPLED, rssi=-60))


def test_a_time_outside_the_sample_is_found():
    trace = read(csv(time=[iso(START + n) if UNSAMPLED[n] else "" for n in ROW.tolist()], rssi=-60))
    assert (trace.devices[0].readings, trace.columns[0]["time"]) == (150, "time")
    assert "left out 2,850 rows" in said(trace)


def test_each_unused_column_is_listed_with_its_reason(cli):
    read(csv(t=ROW, a=-60, b=-70, c=-200, d="", volts=3.3, temp=-25, note="[red]ok"))
    reasons = {
        "c": "holds no reading",
        "d": "is empty",
        "volts": "has a median of 3.3; the signal is a, b",
        "temp": "is not named as a signal",
        "note": "holds text",
    }
    assert cli("trace", "log.dat", "--json", "--set", "slots=4000").json["unused"] == reasons
    shown = cli("trace", "log.dat", "--set", "slots=4000").out
    assert all(reason in shown for reason in reasons.values())


@pytest.mark.parametrize("order", ["time", "device"])
def test_several_readings_at_each_time_need_a_device_column(order):
    text = FRAME.sort_values(order).drop(columns="device").to_csv(index=False)
    with pytest.raises(BadInput, match=r"several readings at each time.*--device-column none"):
        read(text)
    assert read(text, device_column="none").devices[0].readings == 90


def test_rows_that_measure_something_else_are_skipped():
    trace = read(
        "time,node,field,value\n" + lines(lambda t, d, v: f"{t},{d},rssi,{v}\n{t},{d},noise,-99")
    )
    assert_read_whole(trace)
    assert "skipped 90 rows" in said(trace)
    noted = FRAME.assign(note=["low rssi"] * 2 + [""] * 44 + ["ok"] * 44).rename(
        columns={"rssi": "x"}
    )
    assert_read_whole(read(noted.to_csv(index=False)))
    topics = lines(lambda t, d, v: f"{iso(t)} {d}/rssi {v}\n{iso(t)} {d}/temp 21.5")
    assert_read_whole(read(topics), [f"{name}/rssi" for name in NAMES])


def test_bursts_with_no_device_column_are_noted():
    assert "--device-column" in said(read(csv(t=ROW // 3 * 60 + ROW % 3, rssi=-60)))


def test_numbers_that_take_turns_may_be_devices():
    text = csv(t=ROW, Knoten=ROW % 3, rssi=-60 - 9 * (ROW % 3) - ROW % 2)
    with pytest.raises(BadInput, match="could be Knoten"):
        read(text)
    assert len(read(csv(t=ROW, channel=37 + ROW % 3, rssi=-60 - ROW % 7)).devices) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("damaged", [b"\xff70E10", b"70\x00E10", b"7\x80E10", b"70E10\x07"])
def test_a_stray_byte_makes_no_new_device(damaged, encoding):
    data = long_text().encode(encoding)
    for t in (START + 1, START + 25):
        data = data.replace(b"%d,70E10" % t, b"%d,%b" % (t, damaged))
    trace = read(data)
    assert_read_whole(trace)
    assert "stray byte" in said(trace)


def test_a_name_that_could_be_several_is_left_out():
    data = csv(t=ROW // 2, id=np.where(ROW % 2, "n1", "n2"), rssi=-60).encode()
    trace = read(data.replace(b"\n7,n1", b"\n7,n\xfe"))
    assert [(d.name, d.readings) for d in trace.devices] == [("n1", 1499), ("n2", 1500)]
    assert "could be any of 2" in said(trace)


@pytest.mark.parametrize(
    "layout",
    ["Node {d}: {v}", "{t} Node {d}: {v} dBm", "[{iso}] Node {d}:{v}", "{t},Node {d}:,{v}"],
)
def test_a_colon_is_no_part_of_a_name(layout):
    text = lines(lambda t, d, v: layout.format(t=t, iso=iso(t), d=d, v=v))
    assert_read_whole(read(text), [f"Node {name}" for name in NAMES])


def test_quoted_line_breaks_keep_the_rows_and_their_lines():
    text = FRAME.assign(note='a "b"\r\n\n# c,d\n1,e,-70').to_csv(index=False)
    assert_read_whole(read(text))
    with pytest.raises(BadInput, match="line 362: '-7x'"):
        read(text + "1,a,-7x,\n")


@pytest.mark.parametrize("note", ['5" whip', '"open'])
def test_stray_quotation_marks_swallow_no_rows(note):
    with pytest.raises(BadInput, match="line 2: a quotation mark is not closed"):
        read(f"t,rssi,note\n0,-70,{note}\n1,-71,\n2,-72,{note}\n3,-73,\n")
