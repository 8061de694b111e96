"""Where the reader could guess wrongly, it reads rightly or names the option that settles it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from logs import DBM, FRAME, NAMES, START, assert_read_whole, iso, long_text, read, said

from dt_gym import BadInput, read_trace
from dt_gym.traces.cache import stored_path

DOUBTS = ROOT / "tests/data/doubts"
CASES = json.loads((DOUBTS / "expected.json").read_text())
ROW = np.arange(120)


def csv(table, header=False, index=False):
    return pd.DataFrame(table).to_csv(header=header, index=index)


def log(**times):
    rows = (f"{START + t},{name},{-60 - t % 5}\n" for name, own in times.items() for t in own)
    return "time,node,rssi\n" + "".join(rows)


def names(trace):
    return [device.name for device in trace.devices]


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join([case["file"], *case["options"]]))
def test_a_doubtful_log_is_read_rightly_or_refused_by_name(case, cli):
    outcome = cli("trace", DOUBTS / case["file"], *case["options"], "--json", "--set", "slots=400")
    if outcome.status:
        assert any(word in outcome.err for word in case["or_refusal_naming"]), outcome.err
    else:
        medians = sorted(device["median_dbm"] for device in outcome.json["devices"])
        assert medians == pytest.approx(case["medians_dbm"], abs=1)
        assert outcome.json["rows"] >= case["least_rows"]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("unit", ["loss", "gain"])
@pytest.mark.parametrize("form", [np.asarray, csv])
def test_held_or_drifting_values_are_no_counter(form, unit, timed):
    loss = np.column_stack([-DBM[ROW // 12, :2], 50 + ROW / 4])
    table = loss if unit == "loss" else 10 ** (-loss / 10)
    table = table * (ROW > 5)[:, None]  # Zeros, until the first reading.
    table = np.column_stack([ROW, table]) if timed else table
    trace = (read if form is csv else read_trace)(form(table), signal_unit=unit)
    assert [d.median_dbm for d in trace.devices] == pytest.approx(-np.median(loss[6:], axis=0))


@pytest.mark.parametrize("usual", [1, 2])
def test_columns_of_one_array_or_numbered_alike_are_taken_together_or_not_at_all(usual):
    loss = np.column_stack([-DBM[:, :usual], -DBM[:, 2] / 6])
    for source in ({"link": loss}, pd.DataFrame(loss).add_prefix("link_")):
        with pytest.raises(BadInput, match=r"could be link_.*, link_.*--signal-column"):
            read_trace(source, signal_unit="loss")
        trace = read_trace(source, signal_unit="loss", signal_column="link_*")
        assert [d.median_dbm for d in trace.devices] == pytest.approx(-np.median(loss, axis=0))


BY_ROW = pd.DataFrame(DBM.T, index=NAMES)
TURNED = {
    "bare": (csv(BY_ROW), None),
    "named": (csv(BY_ROW, index=True), NAMES),
    "padded": ("".join(f" {line},\n" for line in csv(BY_ROW, index=True).splitlines()), NAMES),
    "with units": (csv(BY_ROW.map("{} dBm".format), index=True), NAMES),
    "steps": (csv(BY_ROW.add_prefix("t"), header=True), None),
    "named steps": (csv(BY_ROW.add_prefix("t").rename_axis("node"), True, True), NAMES),
    "numbered steps": (csv(BY_ROW, True, True), NAMES),
    "a row of times": (csv(np.vstack([START + ROW[:30], DBM.T])), None),
    "dates": (csv(BY_ROW.rename(columns=lambda n: iso(START + n)), True, True), NAMES),
    "frame": (BY_ROW, NAMES),
    "bare frame": (pd.DataFrame(DBM.T), None),
}


@pytest.mark.parametrize("axis", [None, 0])
@pytest.mark.parametrize("layout", TURNED)
def test_a_table_of_numbers_may_have_a_device_in_each_row(layout, axis):
    source, expected = TURNED[layout]
    trace = (read if isinstance(source, str) else read_trace)(source, device_axis=axis)
    assert_read_whole(trace, expected)


def test_a_turned_frame_can_be_kept_with_a_run():
    assert_read_whole(read_trace(stored_path(BY_ROW, ".", {"device_axis": 0}), device_axis=0))


def test_the_device_axis_is_used_or_refused():
    numbered = csv(pd.DataFrame(DBM.T), index=True)
    for doubtful in (numbered, csv(DBM[:5].T)):
        with pytest.raises(BadInput, match="--device-axis 1 if each column"):
            read(doubtful)
    assert_read_whole(read(numbered, device_axis=0), ["0", "1", "2"])
    assert len(read(numbered, device_axis=1).devices) == 30
    assert len(read(csv(DBM), device_axis=0).devices) == 30
    assert len(read(csv(np.column_stack([START + ROW[:3], DBM.T]))).devices) == 30
    for content, options in [
        (long_text(), {"device_axis": 0}),
        (long_text(), {"device_axis": 1}),
        (csv(DBM), {"device_axis": 2}),
        (csv(FRAME.assign(device=ROW[:90] % 3), header=True), {"device_axis": 1}),
        (FRAME.to_json(orient="records"), {"device_axis": 0}),
        (FRAME.to_json(orient="records"), {"time_axis": 0}),
        (csv(DBM), {"time_unit": "ms"}),
    ]:
        with pytest.raises(BadInput, match=f"--{next(iter(options)).replace('_', '-')}"):
            read(content, **options)


@pytest.mark.parametrize("other", ["beacon", 11, ROW[:30] % 7])
def test_unnamed_signals_among_other_columns_are_a_doubt(other):
    table = pd.DataFrame({"t": START + ROW[:30], "x": other, "a": DBM[:, 0], "b": DBM[:, 1] - 30})
    with pytest.raises(BadInput, match="could be column 3, column 4; choose with --signal-column"):
        read(csv(table))
    assert len(read(csv(table), signal_column=3, device_column="none").devices) == 1
    assert len(read(csv(table.drop(columns="x"))).devices) == 2


@pytest.mark.parametrize(
    "others",
    [
        {"rare": [0, 60, 119]},
        {"slow": ROW[::3]},
        {"late": ROW[75:]},
        {"early": ROW[:70], "late": ROW[55:]},
        {f"phone{n}": ROW[8 * n : 8 * n + 20 : 4] for n in range(12)},
        {f"phone{n}": [n, 100 + n] for n in range(12)},
    ],
)
def test_a_few_devices_do_not_cost_most_of_the_trace(others):
    content = log(n0=ROW, n1=ROW, n2=ROW, **others)
    with pytest.raises(
        BadInput, match=rf"{next(iter(others))}.*\(n0, n1, n2\) with --only-devices"
    ):
        read(content)
    trace = read(content, only_devices="n?")
    assert (names(trace), len(trace.grid.steps)) == (["n0", "n1", "n2"], 120)
    assert len(read(content, only_devices="*").devices) == 3 + len(others)


def test_one_fast_device_does_not_make_the_others_rare():
    content = log(fast=range(1200), a=range(0, 1200, 20), b=range(0, 1200, 20))
    assert (read(content).grid.step_s, len(read(content).devices)) == (20, 3)


def test_devices_are_chosen_in_every_layout():
    wide = pd.DataFrame(DBM, columns=NAMES)
    Path("folder").mkdir()
    for name in NAMES:
        Path(f"folder/{name}.csv").write_text(csv(wide[name].rename("rssi"), header=True))
    for source in (FRAME, wide, BY_ROW, dict(wide.items()), "folder"):
        trace = read_trace(source, only_devices=["KÜ*", "000000000101"])
        assert names(trace) == NAMES[::2]
        assert 10 * np.log10(trace.grid.power_mw) == pytest.approx(DBM[:, ::2])
        with pytest.raises(BadInput, match=r"no device '2'.*some of: 000000000101, 70E10, küche"):
            read_trace(source, only_devices="70E10,2")
    assert names(read(log(**{"n[0]": ROW, "n0": ROW}), only_devices="n[0]")) == ["n[0]"]


def test_some_can_be_chosen_among_more_devices_than_the_limit():
    content = log(n0=ROW, **{f"phone{n}": [n % 99] * 2 for n in range(10_001)})
    with pytest.raises(BadInput, match="--only-devices"):
        read(content)
    assert names(read(content, only_devices="n0")) == ["n0"]


@pytest.mark.parametrize("share", [0.02, 0.3])
@pytest.mark.parametrize("code", [99, 127, 255])
def test_a_code_among_snrs_is_a_missing_reading(code, share):
    snr = np.where(share * 120 > ROW, code, ROW % 11 - 3)
    trace = read(csv({"snr": snr}, header=True), noise_dbm=-130)
    assert trace.devices[0][1:] == (
        (snr < 99).sum(),
        (snr > 98).sum(),
        np.median(snr[snr < 99]) - 130,
    )
    assert f"took {code}" in said(trace)


def test_snrs_that_wrapped_around_are_named_and_only_ratios_are_called_linear():
    with pytest.raises(BadInput, match=r"253, 254, 255.*subtract 256"):
        read(csv({"snr": (ROW % 11 - 3) % 256}, header=True), noise_dbm=-95)
    with pytest.raises(BadInput, match="snr-linear"):
        read(csv({"snr": 1.1**ROW}, header=True), noise_dbm=-95)
    with pytest.raises(BadInput, match="empty the cells"):
        read(csv({"snr": 1.1**ROW - 5}, header=True), noise_dbm=-95)


def test_following_the_advice_for_a_vector_file_reads_it():
    lines = (DOUBTS / "results.vec").read_text().splitlines(keepends=True)
    with pytest.raises(BadInput, match=r"OMNeT.*--device-column 1 --time-column 3"):
        read("".join(lines))
    numbers = "".join(line for line in lines if line[0].isdigit())
    trace = read(numbers, device_column=1, time_column=3)
    assert [d.median_dbm for d in trace.devices] == pytest.approx([-58, -66, -74, -83], abs=1)


@pytest.mark.parametrize(
    "record", ["{'rssi': -60}", '{"rssi": -60, "ok": True}', "[{'rssi': -60}]"]
)
def test_printed_python_is_called_that(record):
    with pytest.raises(BadInput, match=r"Python.*json\.dumps"):
        read(f"{record}\n" * 5)


@pytest.mark.parametrize("rssi", [-DBM[:, 0], DBM[:, 0] + 256, np.append(-DBM[1:, 0], -1)])
@pytest.mark.parametrize("header", [True, False])
def test_an_rssi_without_its_sign_is_called_that(rssi, header):
    with pytest.raises(BadInput, match="minus sign"):
        read(csv({"time": ROW[:30], "rssi": rssi}, header))


@pytest.mark.parametrize("stamp", [str, iso])
@pytest.mark.parametrize("last", ["Total,,-7000\n", "Total,90", ",Mean,-77\nMax,,-60\n"])
def test_a_summary_below_the_readings_is_left_out(stamp, last):
    trace = read(long_text(stamp) + last)
    assert_read_whole(trace)
    assert "left out the summary" in said(trace)


def test_a_device_called_like_a_summary_is_kept():
    assert read("name,rssi\n" + "Ada,-60\nMax,-70\n" * 9).devices[1][:2] == ("Max", 9)


@pytest.mark.parametrize(
    "footer",
    [
        "\nExported with,Survey Tool 4.2,\nMeasurement,flight two,\n",
        "--- end of log ---",
        "Comment,a\nComment,b\nSamples,,90\nMean,,-77\n(c) 2024 Tool, a, b, c\n",
    ],
)
@pytest.mark.parametrize("order", [["time", "device", "rssi"], ["device", "time", "rssi"]])
def test_remarks_below_the_readings_are_left_out(order, footer):
    trace = read(csv(FRAME[order], header=True) + footer)
    assert_read_whole(trace)
    assert "footer" in said(trace)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_short_last_row_of_readings_is_no_footer(sign):
    with pytest.raises(BadInput, match="line 4: has 4 cells"):
        read(csv(sign * BY_ROW, index=True) + f"late,{-60 * sign},{-61 * sign},{-62 * sign}\n")
