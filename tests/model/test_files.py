import json
from contextlib import suppress
from pathlib import Path

import pytest
from cases import DATA, reference_instance, reference_plan
from hypothesis import given
from hypothesis import strategies as st

from dt_gym import BadInput, Instance, Plan, check, draw
from dt_gym.files import atomic

GOOD = '{"format": 1,\n "gain": [[1e-9, 2e-10]], "noise_dbm_per_hz": -170}'


@pytest.mark.parametrize(
    "thing",
    [draw("lossy", 0), draw("long", 0), reference_instance("uneven"), reference_plan("tiny")],
)
def test_round_trip(thing):
    thing.save("new/thing.json")
    assert type(thing).load("new/thing.json") == thing


def test_released_samples_still_open():
    instance = Instance.load(DATA / "format_1" / "instance.json")
    plan = Plan.load(DATA / "format_1" / "plan.json")
    assert (instance, plan) == (reference_instance("tiny"), reference_plan("tiny"))
    assert check(instance, plan).feasible


@pytest.mark.parametrize(
    "data",
    [
        *(GOOD.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        GOOD.replace("\n", "\r\n").encode(),
        GOOD.upper().encode(),
        GOOD.replace("-170", "\u2212170").encode(),
        GOOD.replace('"gain"', "\u201cgain\u201d").encode("cp1252"),
    ],
)
def test_files_as_people_save_them(data):
    Path("x.json").write_bytes(data)
    assert Instance.load("x.json") == Instance(gain=[[1e-9, 2e-10]], noise_dbm_per_hz=-170)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (GOOD[:30], "line 2.*cut off"),
        ("[1]", "not an object"),
        ("{}", "gain is missing"),
        ('{"gain": [[1e-9, 1e-9], [1e-9]]}', r"gain\[1\] has 1 values"),
        ('{"gain": [[1e-9, NaN]]}', r"gain\[0\]\[1\] is nan"),
        ('{"gain": [[1e-9, null]]}', r"gain\[0\]\[1\] is null"),
        ('{"gain": [[1e-9, "x"]]}', r"gain\[0\]\[1\] is not a number"),
        ('{"gain": [[-90]]}', "linear"),
        ('{"gain": [[90]]}', "linear"),
        ('{"gain": [[1e-9]], "accuracy": 60}', "0.6 for 60%"),
        ('{"gain": [[1e-9]], "blokcs": 1}', "did you mean 'blocks'"),
        ('{"gain": [[1e-9]], "tau": 1, "tau": 2}', "'tau' appears twice"),
        ('{"format": 2, "gain": [[1e-9]]}', "upgrade"),
        pytest.param('{"gain": ' + "[" * 10**5, "nested too deeply", id="nesting"),
    ],
)
def test_bad_files(text, message):
    Path("x.json").write_text(text)
    with pytest.raises(BadInput, match=f"x.json.*{message}"):
        Instance.load("x.json")


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=6,
)


@pytest.mark.parametrize("thing", [reference_instance("tiny"), reference_plan("tiny")])
@given(data=st.data())
def test_any_change_to_a_file_loads_whole_or_is_refused(thing, data):
    keys = st.sampled_from(["format", "self", *type(thing).model_fields])
    content = thing.to_dict() | data.draw(st.dictionaries(keys, VALUES, max_size=2))
    Path("x.json").write_text(json.dumps(content))
    with suppress(BadInput):
        loaded = type(thing).load("x.json")
        assert type(thing)(**json.loads(json.dumps(loaded.to_dict(), allow_nan=False))) == loaded


def test_a_failed_write_keeps_the_old_file():
    Path("x").write_text("old")
    with suppress(KeyError), atomic("x") as draft:
        draft.write_text("half")
        raise KeyError
    assert [(p.name, p.read_text()) for p in Path().iterdir()] == [("x", "old")]
