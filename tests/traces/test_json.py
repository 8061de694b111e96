"""Small imitations of what LoRaWAN servers, MQTT clients and databases write."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import (
    DBM,
    FRAME,
    NAMES,
    READINGS,
    START,
    assert_read_whole,
    dated,
    iso,
    lines,
    read,
    said,
)

from dt_gym import BadInput


def flat(t, name, dbm):
    return {"time": t, "device": name, "rssi": dbm}


def things_stack(t, name, dbm):
    def gateway(own, rssi):
        counter = (t - START) * 7_777_777 % 2**32
        heard = {"rssi": rssi, "channel_rssi": rssi, "snr": 7.5, "timestamp": counter}
        return {"gateway_ids": {"gateway_id": own, "eui": own * 2}, "time": iso(t), **heard}

    ids = {"device_id": name, "dev_eui": f"70B3{NAMES.index(name)}", "dev_addr": f"26{t // 9}"}
    message = {
        "f_cnt": t - START,
        "frm_payload": "AQ==" if t % 2 else "Ag==",
        "decoded_payload": {"rssi": -33, "time": 5 * (t % 3), "scan": [{"mac": "a", "rssi": -44}]},
        "rx_metadata": [gateway("far", dbm - 9), gateway("roof", dbm)][:: 1 if t % 2 else -1],
        "settings": {"frequency": "868100000", "timestamp": 2 * 10**9 - t},
        "received_at": iso(t),
    }
    return {"end_device_ids": ids, "received_at": iso(t), "uplink_message": message}


def chirpstack(t, name, dbm):
    info = {"tenantName": "farm", "deviceProfileName": f"p{len(name) % 2}", "deviceName": name}
    heard = [{"gatewayId": "0016", "rssi": dbm, "nsTime": iso(t), "location": {"longitude": -71.5}}]
    return {
        "deduplicationId": f"id-{t}-{name}",
        "time": dated("%Y-%m-%dT%H:%M:%S.123456789+00:00")(t),
        "deviceInfo": info | {"devEui": f"ac1f{NAMES.index(name)}", "tags": {}},
        "devAddr": f"00{t // 7}",
        "rxInfo": [{"gatewayId": "0017", "snr": 3}, *heard],
        "txInfo": {"frequency": 868_100_000},
    }


def chirpstack_3(t, name, dbm):
    heard = [{"gatewayID": "03", "name": "roof", "time": None, "rssi": dbm, "loRaSNR": 9}]
    return {"applicationName": "x", "deviceName": name, "rxInfo": heard, "publishedAt": iso(t)}


def helium(t, name, dbm):
    spots = [
        {"id": f"11{i}", "name": f"spot-{i}", "reported_at": t * 1000 + i, "rssi": dbm - 5 * i}
        for i in (1, 0, 2)
    ]
    labels = {"labels": [{"id": "7d", "name": "all"}]}
    ids = {"name": name, "id": f"uuid{name}", "uuid": f"{t}{name}", "devaddr": "B5"}
    return ids | {"hotspots": spots, "metadata": labels, "reported_at": t * 1000, "type": "uplink"}


def loriot(t, name, dbm):
    heard = [{"gweui": "a", "rssi": dbm - 3, "ts": t * 1000}, {"gweui": "b", "rssi": dbm}]
    return {"cmd": "gw", "EUI": name, "ts": t * 1000, "freq": 868_100_000, "gws": heard}


def mosquitto(t, name, payload):
    stamp = dated("%Y-%m-%dT%H:%M:%S.000000Z+0100")(t)
    return {"tst": stamp, "topic": name, "qos": 0, "payloadlen": 12, "payload": payload}


def each(record):
    return [record(*reading) for reading in READINGS]


def by_time(record):
    return "\n".join(json.dumps(record(START + n, row.tolist())) for n, row in enumerate(DBM))


SHAPES = {
    **{
        f.__name__: lines(f) for f in (flat, things_stack, chirpstack, chirpstack_3, helium, loriot)
    },
    "array": json.dumps(each(things_stack)),
    "indented array": json.dumps(each(chirpstack), indent=2),
    "array, a record a line": "[\n" + lines(flat).strip().replace("\n", ",\n") + "\n]",
    "indented records": lines(lambda *r: json.dumps(things_stack(*r), indent=2)),
    "records with no break": lines(flat).replace("\n", ""),
    "wrapped": json.dumps({"count": 90, "result": each(helium)}),
    "pages": "\n".join(json.dumps({"items": each(flat)[i : i + 30]}) for i in (0, 30, 60)),
    "event stream": lines(lambda *r: "data: " + json.dumps({"result": things_stack(*r)}) + "\n"),
    "topic": lines(lambda *r: f"v3/app/devices/{r[1]}/up {json.dumps(things_stack(*r))}"),
    "time and topic": lines(lambda t, d, v: f'{iso(t)} {d} {{"rssi": {v}}}'),
    "Unix time and topic": lines(lambda t, d, v: f'{t}.25\t{d}\t{{"rssi": {v}, "time": 4}}'),
    "log line": lines(lambda t, d, v: f'[{iso(t)}] INFO up: {{"node": "{d}", "rssi": "{v}"}}'),
    "indented after a topic": lines(lambda *r: f"a/{r[1]} {json.dumps(flat(*r), indent=1)}"),
    "list after a topic": by_time(lambda t, row: list(map(flat, [t] * 3, NAMES, row))),
    "mosquitto %J": lines(lambda t, d, v: mosquitto(t, d, {"wifi": {"RSSI": v}})),
    "mosquitto %j": lines(lambda t, d, v: mosquitto(t, d, json.dumps({"rssi": v}))),
    "mosquitto, bare": lines(lambda t, d, v: mosquitto(t, d, str(v))),
    "scans": by_time(
        lambda t, row: {
            "gateway": "g",
            "ts": t,
            "tags": [{"mac": name, "rssi": v} for name, v in zip(NAMES, row, strict=True)],
        }
    ),
    "a key a device": by_time(lambda t, row: {"t": t} | dict(zip(NAMES, row, strict=True))),
    "keyed by device": json.dumps(
        {name: [{"t": t, "rssi": v} for t, d, v in READINGS if d == name] for name in NAMES}
    ),
    "a list for each device": json.dumps(
        [{"device": name, "rssi": DBM[:, k].tolist()} for k, name in enumerate(NAMES)]
    ),
    "series under a description": json.dumps(
        {
            "about": {"tags": ["a", "b"]},
            "nodes": {
                d: {"t": list(range(30)), "rssi": list(DBM[:, k])} for k, d in enumerate(NAMES)
            },
        }
    ),
    "InfluxDB": json.dumps(
        {"results": [{"series": [{"columns": list(FRAME), "values": READINGS}]}]}
    ),
    "Tasmota": lines(
        lambda t, d, v: f'{d} {{"Time":"{iso(t)}","Wifi":{{"RSSI":50,"Signal":{v}}}}}'
    ),
    "database export": FRAME.assign(rssi=[f'[{{"rssi": {v}}}]' for v in FRAME.rssi])
    .rename(columns={"rssi": "rx_info"})
    .to_csv(index=False),
    "keyed by record": json.dumps({f"-N{i}": one for i, one in enumerate(each(flat))}),
    "lists": json.dumps(FRAME.to_dict("list")),
    **{o: FRAME.to_json(orient=o) for o in ("columns", "index", "split", "table", "values")},
}


@pytest.mark.parametrize("name", SHAPES)
def test_json_as_tools_write_it(name):
    assert_read_whole(read(SHAPES[name]))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(DBM.tolist()),
        json.dumps({"site": "hall", "time": list(range(30)), "rssi": DBM.tolist()}, indent=1),
        by_time(lambda t, row: {"t": t, "rssi": row}),
        by_time(lambda t, row: {"t": t, "rssi": dict(zip("abc", row, strict=True))}),
    ],
    ids=range(4),
)
def test_wide_json(text):
    assert_read_whole(read(text.encode("utf-16")), None)


def test_the_strongest_gateway_is_taken_and_said():
    trace = read(SHAPES["things_stack"])
    assert "90 events have several gateways in uplink_message.rx_metadata" in said(trace)
    assert trace.columns[0]["signal"] == ["uplink_message.rx_metadata.rssi"]
    assert "uplink_message.decoded_payload.rssi" in trace.unused


def test_a_row_for_each_gateway_gives_the_strongest_too():
    rows = [flat(t, d, v - 4 * g) | {"gateway": g} for t, d, v in READINGS for g in (1, 0)]
    trace = read(json.dumps(rows))
    assert_read_whole(trace)
    assert "strongest gateway" in said(trace)
    assert len(read(json.dumps(rows), device_column="device,gateway").devices) == 6


@pytest.mark.parametrize("record", [things_stack, chirpstack, helium])
def test_one_device_stays_one_among_gateways_and_payloads(record):
    text = "\n".join(json.dumps(record(*reading)) for reading in READINGS[::3])
    assert [(d.name, d.readings) for d in read(text).devices] == [(NAMES[0], 30)]


def test_events_with_no_reading_are_skipped_and_counted():
    join = json.dumps({"end_device_ids": {"device_id": "new"}, "received_at": iso(START - 99)})
    trace = read(f"a/join {join}\n" * 700 + "a/status online\nsay {hi}\n" + SHAPES["topic"])
    assert_read_whole(trace)
    assert "skipped 700 events with no reading" in said(trace)
    assert "skipped 2 lines" in said(trace)


def test_the_end_of_a_dotted_name_selects_it():
    trace = read(SHAPES["things_stack"], device_column="dev_eui", signal_column="channel_rssi")
    assert_read_whole(trace, ["70B30", "70B31", "70B32"])


def test_json_in_a_cell_leaves_a_table_a_table():
    assert_read_whole(
        read("t\tid\trssi\traw\n" + lines(lambda t, d, v: f'{t}\t{d}\t{v}\t{{"rssi":1}}'))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHAPES["flat"][:-9], "line 90: not valid JSON"),
        (SHAPES["topic"].replace('"f_cnt": 1,', '"f_cnt": 1', 1), "line 4: not valid JSON"),
        (SHAPES["indented array"][:400], r"line \d+: not valid JSON"),
        (SHAPES["flat"].replace('"', "'"), "line 1: not valid JSON"),
        (SHAPES["flat"] + json.dumps(flat(START, "a", "-7x1")), "line 91: '-7x1'"),
        (lines(lambda t, d, v: {"time": t, "temp": 20}), "none of time, temp"),
        (lines(lambda t, d, v: {"time": t, "rssi": v}), "several readings at each time"),
        (SHAPES["chirpstack"].replace("T23", "T\\ud800", 1), "line 1.*is not a time"),
        ("[]", "no array"),
        ("[" * 10**6, "nested more than 32"),
        ('{"a":' * 10**5, "nested more than 32"),
        ('{"rssi": -70, "a":' * 40 + "1" + "}" * 40, "nested more than 32"),
        (('{"rssi": -70, "a":' + "[" * 40 + "]" * 40 + "}\n") * 3, "nested more than 32"),
        ("\n".join(f'{{"rssi{i}": -70}}' for i in range(9000)), "different keys"),
    ],
    ids=range(14),
)
def test_bad_json(text, message):
    with pytest.raises(BadInput, match=f"log.dat.*{message}"):
        read(text)


KEYS = st.sampled_from(
    ["time", "rssi", "id", "device", "rxInfo", "payload", "snr", "gain", "columns", "data", "1", ""]
)
LEAVES = st.sampled_from(
    [None, True, -70, -81.5, 0, 3, START, 10**400, "a", "-70", iso(START), "{"]
)
VALUES = st.recursive(
    LEAVES | st.floats(),
    lambda x: st.lists(x, max_size=4) | st.dictionaries(KEYS, x),
    max_leaves=20,
)


def assert_trace_or_refusal(text):
    with suppress(BadInput):
        assert all(-200 < device.median_dbm < 0 for device in read(text).devices)


@given(st.lists(VALUES, min_size=1, max_size=3), st.sampled_from(["", "a/b ", f"{START} "]))
def test_any_json_gives_a_trace_or_a_clear_error(values, prefix):
    assert_trace_or_refusal("\n".join(prefix + json.dumps(value) for value in values))


@given(st.lists(st.dictionaries(KEYS, VALUES, max_size=2), min_size=1, max_size=4))
def test_any_fields_among_good_records_do_so_too(changes):
    records = [flat(*r) | changes[i % len(changes)] for i, r in enumerate(READINGS[:9])]
    assert_trace_or_refusal(json.dumps(records))


@given(
    st.sampled_from(list(SHAPES)),
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 9), st.sampled_from('{}[]",:\n0 ')),
        max_size=3,
    ),
)
def test_damaged_json_does_so_too(name, edits):
    text = SHAPES[name]
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    assert_trace_or_refusal(text)
