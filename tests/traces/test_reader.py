import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import DBM, NAMES, START, assert_read_whole, dated, long_text, read
from scipy.io import savemat

from dt_gym import BadInput, read_trace

CLEAN = long_text()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
COMMAS = {"signal": lambda v: f"{v:g}".replace(".", ",")}
DATES = [
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f+00:00", "%Y.%m.%d_%H.%M.%S", "%Y%m%d%H%M%S"),
    *("%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S"),
    *("%Y/%m/%d %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M:%S"),
]
SPELLINGS = {
    **{codec: CLEAN.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    **{f"date {layout}": long_text(dated(layout)) for layout in DATES},
    **{f"separator {s!r}": long_text(separator=s) for s in (";", "\t", "|", " ", "   ", ", ")},
    **{f"commas {s!r}": long_text(separator=s, **COMMAS) for s in (";", "\t", " ")},
    "quoted commas": long_text(signal=lambda v: f'"{v:g}"'.replace(".", ",")),
    "date and time": long_text(dated("%d.%m.%Y,%H:%M:%S"), "Date,Time,Node,RSSI"),
    "spaced date": long_text(dated("%Y-%m-%d %H:%M:%S"), "time,node,RSSI (dBm)", separator=" "),
    "milliseconds": long_text(lambda t: str(t * 1000)),
    "relative": long_text(lambda t: str((t - START) * 1000), "t [ms],id,signal"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "no header": long_text(header=""),
    "foreign header": long_text(header="Wann,Gerät,Pegel"),
    "upper case": long_text(header="TIME,DEVICE,RSSI_DBM"),
    "units in cells": long_text(signal="{:g} dBm".format),
    "units row": HEADER + "s,,dBm\n" + "".join(ROWS),
    "milliwatts": long_text(header="time,device,rssi (mW)", signal=lambda v: str(10 ** (v / 10))),
    "dBW": long_text(header="time,device,rssi [dBW]", signal=lambda v: str(v - 30)),
    "minus": CLEAN.replace("-", "\u2212"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Survey of hall 3, east wing\nExported,2024-02-14,\n\n" + CLEAN,
    "comments": "# logger v2\n#" + CLEAN + "# end\n",
    "trailing separator": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "header again": HEADER + "".join(ROWS[:40]) + HEADER + "".join(ROWS[40:]),
    "shuffled": HEADER + "".join(np.random.default_rng(0).permutation(ROWS)),
    "by device": HEADER + "".join(ROWS[0::3] + ROWS[1::3] + ROWS[2::3]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_files_as_people_save_them(name):
    assert_read_whole(read(SPELLINGS[name]))


def test_a_row_that_is_too_long_does_not_make_up_for_one_that_is_too_short():
    for at in (23, 25):
        with pytest.raises(BadInput, match=f"line {at + 2}: has 4 cells"):
            read("".join([HEADER, *ROWS[:at], "1,a,-70,5\n", *ROWS[at:], "1,-70\n"]))


def test_dates_of_one_width_follow_the_calendar():
    days = [f"{day}.2024 12:00:00" for day in ("28.02", "29.02", "01.03", "02.03")]
    rows = "".join(f"{day},-70\n" for day in days)
    trace = read(f"date,rssi\n{rows}")
    assert (trace.grid.step_s, trace.grid.steps.tolist()) == (86_400, [0, 1, 2, 3])
    with pytest.raises(BadInput, match=r"line 3: '29\.02\.2023"):
        read(f"date,rssi\n{rows}".replace("2024", "2023"))


@pytest.mark.parametrize("names", [["RSSI_a", "rssi b", "RSRP_c"], NAMES, ["1", "2", "3"]])
def test_wide_tables(names):
    rows = [f"{START + n},12.5,{','.join(map(str, row))}" for n, row in enumerate(DBM)]
    assert_read_whole(read("\n".join([f"time,temp,{','.join(names)}", *rows])), names)


def test_a_folder_of_runs_is_aligned_and_its_readme_skipped():
    Path("README.txt").write_text("About -70 dBm")
    for k, name in enumerate(NAMES):
        rows = [f"{START + 999 * k + n},-50,{v},-110" for n, v in enumerate(DBM[:, k])]
        Path(f"{name}.csv").write_text("\n".join(["Timestamp,RSSI,RSRP,NRxRSRP", *rows]))
    trace = read_trace(".")
    assert_read_whole(trace)
    assert re.search("skipped README.txt.*aligned at their starts", " ".join(trace.notes))


def test_arrays():
    np.save("a.npy", DBM.T)
    np.save("b.npy", np.column_stack([START + np.arange(30), DBM]))
    savemat("c.mat", {"t": np.arange(30), "rssi": DBM, "snr": DBM + 100, "fs": 1})
    assert_read_whole(read_trace("a.npy"), ["column 1", "column 2", "column 3"])
    assert_read_whole(read_trace("b.npy"), ["column 2", "column 3", "column 4"])
    assert_read_whole(read_trace("c.mat"), ["rssi_1", "rssi_2", "rssi_3"])
    np.save("d.npy", np.array([{}, {}], object))
    with pytest.raises(BadInput, match="plain numeric arrays"):
        read_trace("d.npy")


def test_missing_values_are_counted():
    cells = ["-70", "", "-", "-200", "42", "N/A", "timeout", "-80"]
    trace = read("t,rsrp\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)))
    assert trace.devices[0][1:] == (2, 6, -75)


def test_a_device_that_only_passed_by_is_left_out():
    trace = read(CLEAN + f"{START + 9},visitor,-70\n")
    assert_read_whole(trace)
    assert "left out visitor" in trace.notes[0]


def test_a_legacy_encoding_is_noted_and_can_be_named():
    data = CLEAN.replace("küche", "кухня").encode("cp1251")
    assert "--encoding" in read(data).notes[0]
    assert read(data, encoding="cp1251").devices[2].name == "кухня"


@pytest.mark.parametrize("rows", [20_000, 20_001])
def test_the_median_of_a_long_log(rows):
    dbm = np.random.default_rng(0).normal(-80, 6, (rows, 3))
    dbm[::5, 1] = np.nan
    dbm[::5, 2] -= 50
    np.save("a.npy", dbm)
    assert [d.median_dbm for d in read_trace("a.npy").devices] == np.nanmedian(dbm, axis=0).tolist()


def test_a_device_whose_rows_have_no_time_is_left_out():
    assert_read_whole(read(CLEAN + ",visitor,-70\n"))


def test_averages_are_taken_in_linear_power():
    trace = read("t,rssi\n0,-60\n0,-70\n1,-80\n2,-80\n")
    assert trace.grid.power_mw[0, 0] == pytest.approx((1e-6 + 1e-7) / 2)
    assert trace.devices[0].median_dbm == -75


@pytest.mark.parametrize(
    ("text", "message", "options", "median"),
    [
        (
            "t,rssi_min,rssi_max\n0,-80,-70\n1,-80,-70\n",
            "rssi_min, rssi_max.*--signal-column",
            {"signal_column": "RSSI_max"},
            -70,
        ),
        (
            "t,node,sensor,rssi\n" + "0,a,x,-70\n0,a,y,-80\n1,b,x,-60\n1,b,y,-50\n" * 2,
            "node, sensor.*--device-column",
            {"device_column": 2},
            -75,
        ),
        (
            "date,rssi\n01/02/2024,-70\n02/02/2024,-70\n03/02/2024,-70\n",
            "--date-order",
            {"date_order": "dmy"},
            -70,
        ),
        ("t,rssi\n0,1e-7\n1,1e-7\n", "--signal-unit", {"signal_unit": "W"}, -40),
    ],
)
def test_doubt_stops_and_an_option_settles_it(text, message, options, median):
    with pytest.raises(BadInput, match=message):
        read(text)
    assert read(text, **options).devices[0].median_dbm == pytest.approx(median)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CLEAN[:-9], "line 91: has 2 cells"),
        (CLEAN + f"{START},70E10,-7", "line 92.*cut off"),
        (HEADER + "".join(ROWS[:5]) + "1,a,-70,5\n" + "".join(ROWS[5:]), "line 7: has 4 cells"),
        (CLEAN + f"{START},a,-7x1\n", "line 92: '-7x1'"),
        (long_text(dated("%Y-%m-%d %H:%M:%S")) + "soon,a,-70\n", "line 92: 'soon'"),
        (f"{HEADER}{START},a,about -70\n" + "".join(ROWS), "line 2: 'about -70'"),
        ("1;a\n" + "1;a\n".join(["", "2;a;-70\n" * 9]) + "3;-70\n", "2 cells"),
        ("t,temp\n0,20\n1,21\n", "--signal-column"),
        (b"\1\2\0\0\3", "save it as CSV"),
        ("t,id,rssi\n" + "".join(f"0,d{k},-70\n" for k in range(10_001)), "limit of 10,000"),
    ],
    ids=range(12),
)
def test_bad_files(content, message):
    with pytest.raises(BadInput, match=f"log.dat.*{message}"):
        read(content)


def test_a_file_past_a_gigabyte_is_refused_unread():
    with open("big.csv", "wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(BadInput, match="1 GB"):
        read_trace("big.csv")


PIECES = st.sampled_from([*',;\t "\n\r-#.:/0e', "-70", "1e400", "rssi", "time", "2024-01-01", "\0"])


@given(
    st.sampled_from(list(SPELLINGS)),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9), PIECES), max_size=4),
    st.integers(0, 900),
)
def test_damage_gives_a_trace_or_a_clear_error(name, edits, length):
    data = bytearray(c if isinstance(c := SPELLINGS[name], bytes) else c.encode())[:length]
    for at, cut, piece in edits:
        data[at : at + cut] = piece.encode()
    with suppress(BadInput):
        assert all(-200 < device.median_dbm < 0 for device in read(bytes(data)).devices)


def _stated(folder):
    """The valid counts and medians that a public set's notes state, a list for each table."""
    tables = re.findall(r"(?:^\|.*\n)+", (folder / "SOURCE.md").read_text(), re.M)
    rows = [[line.split("|")[-3:-1] for line in table.splitlines()[2:]] for table in tables]
    return [sorted((int(valid), float(median)) for valid, median in table) for table in rows]


@pytest.mark.skipif("DT_GYM_TRACES" not in os.environ, reason="DT_GYM_TRACES is not set")
@pytest.mark.parametrize(
    ("name", "path", "table"),
    [
        ("ble_tracking", "straight_05_all_sensors.mbd", 0),
        ("ble_tracking", "per_sensor", 1),
        ("cicv5g", "", 0),
        ("lora_vineyard", "combined_hourly_data.csv", 0),
        ("ucc_5g", "", 0),
    ],
)
def test_public_sets_read_with_no_options(name, path, table):
    folder = Path(os.environ["DT_GYM_TRACES"], name)
    found = sorted((d.readings, round(d.median_dbm, 4)) for d in read_trace(folder / path).devices)
    assert found == _stated(folder)[table]
