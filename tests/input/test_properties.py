"""Whatever is written, it is read rightly or refused."""

import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from esgrad.config.arguments import read_arguments
from esgrad.config.keys import Config
from esgrad.config.schema import parse_keys, to_yaml
from esgrad.config.text import parse, read_file
from esgrad.errors import InputError

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

PIECES = [
    *"{}[]():,-#&*!|>'\"\\%?=~.e_ \t\n\r\xa0\x85é01a",
    "lr",
    "null",
    "<<",
    ": ",
    "\n  ",
    "---",
]
scraps = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
words = st.sampled_from(["no", "On", "None", "none", "inf", "NaN", "1e3", "0x1", "y", "1_0"])
texts = st.text(max_size=8) | scraps | words
scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | texts
data = st.recursive(
    scalars, lambda s: st.lists(s, max_size=3) | st.dictionaries(texts, s, max_size=3), max_leaves=6
)
keys = st.sampled_from([field.name for field in fields(Config)] + ["env_kwargs.a"] * 20)


def read(text):
    return parse_keys(Config, parse(text, "the text", clean_keys=True))


@seeded
@given(st.dictionaries(texts, data, max_size=4))
def test_arguments_come_back_from_yaml_and_json_with_their_types(kwargs):
    values = {"env_kwargs": kwargs}
    assert repr(read(to_yaml(values))) == repr(values)
    assert repr(read(json.dumps(values, indent="\t"))) == repr(values)


@seeded
@given(st.floats(0, allow_infinity=False), st.integers(0, 2**62), st.sampled_from(["", ".17e"]))
def test_numbers_are_read_to_the_last_bit(lr, seed, form):
    _, written = read_arguments([f"lr={abs(lr):{form}}", "--seed", f"{seed:_}"])
    assert parse_keys(Config, written) == {"lr": lr, "seed": seed}


@settings(seeded, max_examples=300)
@given(keys, texts | scalars.map(str))
def test_any_value_is_refused_or_can_be_stored(key, text):
    try:
        values = parse_keys(Config, read_arguments([f"{key}={text}"])[1])
    except InputError:
        return
    assert repr(read(to_yaml(values))) == repr(values)


@settings(seeded, max_examples=300)
@given(st.binary(max_size=12) | st.tuples(keys, scraps).map(lambda p: ": ".join(p).encode()))
def test_any_file_is_read_or_refused(content):
    Path("a.yaml").write_bytes(b"#\n" + content)
    with suppress(InputError):
        assert parse_keys(Config, read_file("a.yaml")).keys() <= vars(Config()).keys()
