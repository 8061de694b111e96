import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import tracemalloc
import zipfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from cases import DATA
from hypothesis import given
from hypothesis import strategies as st
from logs import DBM, FRAME, NAMES, READINGS, START, assert_read_whole, long_text, read, said
from scipy.io import savemat

from dt_gym import BadInput, read_trace
from dt_gym.errors import MissingExtra
from dt_gym.traces.formats import unpacking

EXPECTED = json.loads((DATA / "logs/expected.json").read_text())
CLEAN = long_text().encode()


@pytest.mark.parametrize("name", EXPECTED)
def test_logs_in_the_layouts_of_public_tools(name):
    flags, case = EXPECTED[name]["options"], EXPECTED[name]
    options = {k[2:].replace("-", "_"): v for k, v in zip(flags[::2], flags[1::2], strict=True)}
    devices = sorted(
        read_trace(DATA / "logs" / name, **options).devices, key=lambda d: d.median_dbm
    )
    assert [d.median_dbm for d in devices] == pytest.approx(case["medians_dbm"], abs=1e-4)
    assert [d.readings for d in devices] == case["readings"]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def own_file(name):
    return FRAME[FRAME.device == name].drop(columns="device").to_csv(index=False).encode()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_packed_files(pack):
    assert_read_whole(read(pack(CLEAN)))
    assert_read_whole(read(pack(FRAME.to_parquet())))
    Path("folder").mkdir()
    for name in NAMES:
        Path("folder", f"{name}.csv.gz").write_bytes(pack(own_file(name)))
    assert_read_whole(read_trace("folder"))


def test_a_zip_reads_like_its_folder_and_leaves_nothing_on_disk():
    files = {f"../site/logs/{name}.csv.gz": gzip.compress(own_file(name)) for name in NAMES}
    others = {"../site/README.md": "", "__MACOSX/._a": "\0", "../site/logs/old/a.csv": "x"}
    trace = read(zipped(files | others))
    assert_read_whole(trace)
    assert "README.md" in said(trace)
    assert "old/a.csv, which lies in a subfolder" in said(trace)
    assert list(Path().iterdir()) == [Path("log.dat")]
    with pytest.raises(BadInput, match=r"log.dat/b.csv: line 92"):
        read(zipped({"a.csv": CLEAN, "b.csv": CLEAN + b"1,a,-7x\n"}))


def test_a_file_in_which_one_device_appears_joins_the_others():
    late = FRAME.index >= 87
    parts = [FRAME[~late], *(FRAME[late & (FRAME.device == name)] for name in NAMES)]
    assert_read_whole(
        read(zipped({f"{i}.csv": p.to_csv(index=False) for i, p in enumerate(parts)}))
    )


def bombs():
    zeros, mat = bytes(6 * 10**6), io.BytesIO()
    savemat(mat, {"s": {"a": np.zeros(10**6)}}, do_compression=True)
    return {
        "gzip": gzip.compress(zeros),
        "zip": zipped({"a.csv": zeros}),
        "many": zipped({f"{i}.gz": gzip.compress(zeros[: 10**6]) for i in range(6)}),
        "workbook": zipped({"xl/workbook.xml": zeros}),
        "npz": zipped({"a.npy": zeros}),
        "mat": mat.getvalue(),
        "parquet": pd.DataFrame({"rssi": np.zeros(10**6)}).to_parquet(),
    }


def test_the_limit_holds_for_what_is_unpacked_before_it_is_held(monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_FILE_BYTES", 5 * 10**6)
    for name, content in bombs().items():
        tracemalloc.start()
        with pytest.raises(BadInput, match="unpacks to more than the limit"):
            read(content)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 3 * 10**6, name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN)[:-20], "cannot be read.*again"),
        (zipped({"a.csv": CLEAN})[:-30], "cannot be read.*again"),
        (zipped({"README.md": "x"}), "no measurement files"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CLEAN)))), "more than 3 times"),
        (FRAME.to_parquet()[:-9], "cannot be read"),
        (b"SQLite format 3\0", "an SQLite database, which dt-gym does not read"),
        (pickle.dumps(DBM), "a pickle"),
        (b"\xd4\xc3\xb2\xa1\2\0", "a packet capture"),
        (gzip.compress(b"a.csv".ljust(257, b"\0") + b"ustar"), "a tar archive"),
        (b'<?xml version="1.0"?>\n<a rssi="-70"/>', "XML"),
    ],
    ids=range(10),
)
def test_what_is_not_read_is_named(content, message):
    with pytest.raises(BadInput, match=f"log.dat.*{message}"):
        read(content)


def workbook(merge=(), **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(saved)
    return saved.getvalue()


def moment(t):
    return datetime.fromtimestamp(t, UTC).replace(tzinfo=None)


ROWS = [["Time", "Node", "RSSI (dBm)"], *([moment(t), d, v] for t, d, v in READINGS)]
TITLED = [["Survey of hall 3"], ["Exported", moment(START)], [], *ROWS]
SHEETS = {
    "titles and date cells": TITLED,
    "off the corner": [[], *([None, None, *row] for row in ROWS)],
    "date and time cells": [
        ["Date", "Time", "Node", "RSSI"],
        *([t.date(), t.time(), d, v] for t, d, v in ROWS[1:]),
    ],
    "notes": [[*ROWS[0], "Note"], [*ROWS[1], 'a 5" whip\non the "roof"'], *ROWS[2:]],
}


@pytest.mark.parametrize("name", SHEETS)
def test_workbooks(name):
    trace = read(
        workbook(About=[["Taken by", "a logger"], ["Nodes", 3]], Log=SHEETS[name], Empty=[])
    )
    assert_read_whole(trace)
    assert trace.unused["sheet About"] == "holds no signal"


def test_a_time_that_is_merged_downwards_holds_for_each_row():
    assert_read_whole(read(workbook([f"A{r}:A{r + 2}" for r in range(2, 92, 3)], Log=ROWS)))


def test_several_sheets_need_a_choice():
    sheets = {name: [["t", "rssi"], *enumerate(DBM[:, k].tolist())] for k, name in enumerate(NAMES)}
    content = workbook(**sheets)
    with pytest.raises(BadInput, match=r"70E10, küche; choose with --sheet"):
        read(content)
    assert read(content, sheet="Küche").devices[0].median_dbm == np.median(DBM[:, 2])
    assert read(content, sheet=2).devices[0].median_dbm == np.median(DBM[:, 1])
    assert_read_whole(read(content, sheet="*"))
    with pytest.raises(BadInput, match=r"no sheet 'x'.*70E10"):
        read(content, sheet="x")
    with pytest.raises(BadInput, match="--sheet does not apply"):
        read(CLEAN, sheet="x")


def test_bad_workbooks():
    with pytest.raises(BadInput, match="row 95: '-7x'"):
        read(workbook(Log=[*TITLED, [moment(START), "a", "-7x"]]))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("far.xlsx")
    with pytest.raises(BadInput, match="far from the table"):
        read_trace("far.xlsx")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtra, match=r"\[formats\]"):
        read_trace(DATA / "logs/survey.xlsx")


@given(
    st.sampled_from([name for name in EXPECTED if name.endswith(("gz", "xlsx", "npy", "parquet"))]),
    st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3),
)
def test_damaged_containers_give_a_trace_or_a_clear_error(name, edits):
    data = bytearray((DATA / "logs" / name).read_bytes())
    for share, byte in edits:
        data[int(share * len(data))] = byte
    with suppress(BadInput):
        assert all(-200 < device.median_dbm < 0 for device in read(bytes(data)).devices)
