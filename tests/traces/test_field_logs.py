"""What logs from the field hold besides readings: codes, status texts, other cells, odd dates."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logs import DBM, FRAME, START, assert_read_whole, dated, lines, long_text, read, said

from dt_gym import BadInput, read_trace

ROW = np.arange(30)
ONE = DBM[:, 0]


def csv(header=True, **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header)


def assert_one_device(trace):
    assert 10 * np.log10(trace.grid.power_mw) == pytest.approx(ONE[:, None])


@pytest.mark.parametrize("code", [100, 255, 1, -1, "timeout"])
@pytest.mark.parametrize("prefix", ["AP", "rx_power_", "rssi_"])
def test_a_column_of_one_code_is_no_rival_for_the_signal(prefix, code):
    table = pd.DataFrame(DBM).assign(**{"3": code}).add_prefix(prefix)
    assert_read_whole(read(table.to_csv(index=False)), None)


def test_nor_is_it_without_a_header_in_a_long_table_or_among_snrs():
    assert_read_whole(read(csv(False, t=ROW, a=DBM[:, 0], x=100, b=DBM[:, 1], c=DBM[:, 2])), None)
    assert_read_whole(read(FRAME.assign(rssi_2=127).to_csv(index=False)))
    assert_one_device(read(csv(t=ROW, rsrp=2**31 - 1, rssi=ONE)))
    assert_one_device(read(csv(t=ROW, snr_1=ONE + 114, snr_2=99), noise_dbm=-114))


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%d %H:%M:%S EST", "%d.%m.%Y %H:%M:%S.%f MEZ", "%m/%d/%Y %I:%M:%S %p PST"),
        *("%Y-%m-%d %H:%M:%S +0100 CET", "%Y-%m-%dT%H:%M:%S+01:00[Europe/Vienna]", "%H:%M:%S UTC"),
        *("%a %b %d %H:%M:%S CET %Y", "%Y-%m-%d %H:%M:%S Asia/Tokyo", "%Y-%m-%d %H:%M:%S (IST)"),
    ],
)
def test_a_zones_name_may_follow_each_time(layout):
    assert_read_whole(read(long_text(dated(layout))))


def test_a_zones_name_in_a_table_with_spaces():
    assert_read_whole(read(long_text(dated("%Y-%m-%d %H:%M:%S EST"), separator=" ")))


def test_a_change_to_summer_time_leaves_no_gap():
    def stamp(t):
        zone, ahead_s = ("CET", 3600) if t < START + 9 else ("CEST", 7200)
        return dated(f"%Y-%m-%d %H:%M:%S {zone}")(t + ahead_s)

    assert_read_whole(read(long_text(stamp)))
    with pytest.raises(BadInput, match="offset of MESZ is not known"):
        read(long_text(stamp).replace("CEST", "MESZ"))


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("info", ["regState=1 b=2", "regState=0 b=2"]),
        ("x", ["CONNECTED", "IDLE"]),
        ("Tech", ["LTE", "NR"]),
        ("rrc_state", ["a", "b"]),
    ],
)
@pytest.mark.parametrize("run", [5, 15])
def test_a_status_is_no_device(name, texts, run):
    assert_one_device(read(csv(t=ROW, rsrp=ONE, **{name: np.array(texts)[ROW // run % 2]})))


def test_other_text_that_stays_and_comes_back_is_a_doubt():
    text = csv(t=ROW, Ort=np.array(["innen", "außen"])[ROW // 5 % 2], rsrp=ONE)
    with pytest.raises(BadInput, match="--device-column none if the log is of one device"):
        read(text)
    assert_one_device(read(text, device_column="none"))


def test_devices_that_were_measured_one_after_another_stay_devices():
    table = FRAME.sort_values(["device", "time"]).assign(time=np.arange(90))
    trace = read(table.to_csv(index=False, header=["time", "Gerät", "rssi"]))
    assert_read_whole(trace)
    assert "--device-column none" in said(trace)


@pytest.mark.parametrize(
    "names",
    [
        ["RSRP (pcell)", "RSSI (pcell)", "RSRP (listed) 1", "RSRP (listed) 2"],
        ["Serving RSRP", "Carrier RSSI", "N1 RSRP", "RSRP of 2nd best"],
        ["RSRP", "RSSI", "Detected RSRP 1", "Monitored RSRP 2"],
    ],
)
def test_other_cells_are_no_devices(names):
    columns = dict(zip(names, [ONE, ONE + 20, ONE - 9, ONE - 12], strict=True))
    assert_one_device(read(csv(t=ROW, **columns)))


def test_several_rsrps_of_which_only_one_has_an_rssi_are_a_doubt():
    text = csv(t=ROW, rsrp=ONE, rssi=ONE + 20, rsrp_1=ONE - 9, rsrp_2=ONE - 12)
    with pytest.raises(BadInput, match=r"could be rsrp, rsrp_1.*only if each is a device"):
        read(text)
    assert_one_device(read(text, signal_column="rsrp"))


def test_records_of_several_kinds_are_called_that():
    ragged = lines(lambda t, d, v: f"{t},Radio,{d},{v}\n{t},Gyro,0.1,-0.2,0.3")
    with pytest.raises(BadInput, match=r"several kinds \(Radio, Gyro\)"):
        read(ragged)
    assert_read_whole(read("\n".join(line for line in ragged.split("\n") if "Radio" in line)))
    even = "time,sensor,value\n" + lines(lambda t, d, v: f"{t},{d},{v}") + f"{START},gravity,-9.8\n"
    even += f"{START + 29},gravity,-9.8\n"
    with pytest.raises(BadInput, match=r"gravity .*several kinds"):
        read(even)
    assert_read_whole(read(even, only_devices="000000000101,70E10,küche"))


@pytest.mark.parametrize("first", [[0, 0, 0], [0, 0, 1], [1, 1, 1]])
@pytest.mark.parametrize("unit", ["loss", "gain"])
def test_first_readings_that_are_zero_or_rise_are_no_names(unit, first):
    values = np.sort(-DBM.T if unit == "loss" else 10 ** (DBM.T / 10), axis=0)
    values[:, 0] *= first
    trace = read(pd.DataFrame(values).to_csv(header=False, index=False), signal_unit=unit)
    assert [(d.readings, d.missing) for d in trace.devices] == [(29 + f, 1 - f) for f in first]


@pytest.mark.parametrize("short", ["17,-91,3\n", "17,-91,3\n18,-90,3\n"])
def test_a_very_short_file_in_a_folder_is_left_out(short):
    for k in range(3):
        Path(f"{k}.csv").write_text(csv(False, t=ROW, rssi=DBM[:, k], volts=3))
    Path("short.csv").write_text(short)
    trace = read_trace(".")
    assert_read_whole(trace, ["0", "1", "2"])
    assert "left out short" in said(trace)


def workbook(times):
    pd.DataFrame({"time": pd.Series(times, dtype=object), "rssi": ONE}).to_excel(
        "log.xlsx", index=False
    )
    return "log.xlsx"


def hourly(start, hours=1):
    return [start + timedelta(hours=hours * n) for n in range(30)]


@pytest.mark.parametrize("layout", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M", "%F %T"])
@pytest.mark.parametrize("first", [0, 1])
def test_a_workbook_may_mix_date_cells_with_dates_as_text(layout, first):
    times = hourly(datetime(2024, 2, 5))
    mixed = [t.strftime(layout) if n % 2 == first else t for n, t in enumerate(times)]
    trace = read_trace(workbook(mixed))
    assert_one_device(trace)
    assert trace.grid.step_s == 3600


def imported_month_first(times):
    """What a spreadsheet set to US dates makes of day-first text."""
    return [
        t.replace(month=t.day, day=t.month) if t.day <= 12 else t.strftime("%d/%m/%Y %H:%M")
        for t in times
    ]


def test_date_cells_with_day_and_month_swapped_are_repaired_or_refused():
    trace = read_trace(workbook(imported_month_first(hourly(datetime(2024, 2, 11), 3))))
    assert_one_device(trace)
    assert "swapped back" in said(trace)
    with pytest.raises(BadInput, match="may be swapped"):
        read_trace(workbook(imported_month_first(hourly(datetime(2024, 2, 1), 48))))


def test_one_negative_code_among_powers_is_not_blamed_on_the_unit():
    with pytest.raises(BadInput, match="if -1 stands for no reading, empty those cells"):
        read(csv(t=ROW, rssi=np.where(ROW == 4, -1, 10 ** (ONE / 10))), signal_unit="mW")


def test_garbled_readings_of_other_cells_are_no_device_names():
    garbled = [f"({60 + n % 3})" for n in ROW]
    assert_one_device(read(csv(t=ROW, rsrp=ONE, neighbour_rsrp=garbled)))


def test_serial_dates_and_names_that_differ_in_case_get_a_note():
    text = csv(time=45_000 + ROW // 2 / 24, node=np.where(ROW % 2, "ab", "AB"), rssi=ONE)
    assert "d for a spreadsheet's serial dates" in said(read(text))
    trace = read(text, time_unit="d")
    assert trace.grid.step_s == pytest.approx(3600)
    assert "differ only in case" in said(trace)


def test_a_long_silence_takes_only_a_few_rows():
    grid = read(csv(t=np.where(ROW < 20, ROW, ROW + 10**6), rssi=ONE)).grid
    assert grid.steps.tolist() == [*range(23), *range(10**6 + 20, 10**6 + 30)]
    expected = np.insert(ONE, 20, [np.nan] * 3)
    assert 10 * np.log10(grid.power_mw[:, 0]) == pytest.approx(expected, nan_ok=True)


def test_a_device_that_is_heard_between_the_readings_of_another_is_no_status():
    text = csv(t=ROW, Gerät=np.where(ROW % 6, "often", "rarely"), rssi=ONE)
    assert [d.readings for d in read(text, only_devices="*").devices] == [25, 5]
