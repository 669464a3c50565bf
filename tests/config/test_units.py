import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlpsa.config import ConfigError
from nlpsa.config.units import format_quantity, parse_fraction, parse_quantity


@pytest.mark.parametrize(
    "text",
    ["632.8 nm", "632.8nm", "0.6328 µm", "0.6328 μm", "0.6328um", "632,8 nm", "6.328e-7", "6.328E-07 m"],
)
def test_every_spelling_of_a_length_gives_the_same_float(text):
    assert parse_quantity(text, "length") == 632.8e-9


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("20 ms", "duration", 0.02),
        ("1e-3", "duration", 0.001),
        ("500 µs", "duration", 0.0005),
        ("0", "duration", 0.0),
        ("90deg", "angle", math.pi / 2),
        ("−90°", "angle", -math.pi / 2),
        ("1.5", "angle", 1.5),
        ("0.2 kHz", "frequency", 200.0),
        (20, "duration", 20.0),
    ],
)
def test_quantities_are_read_into_si_units(text, kind, value):
    assert parse_quantity(text, kind) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize(
    ("text", "kind", "reason"),
    [
        ("632.8", "length", "has no unit"),
        ("20", "duration", "has no unit"),
        ("1,064 nm", "length", "thousands or decimals"),
        ("20 ms", "length", "not a unit of length"),
        ("nan", "length", "Expected a length"),
        ("1e999 nm", "length", "finite"),
        ("1.2.3 nm", "length", "Expected a length"),
        (True, "duration", "Expected a duration"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_reason(text, kind, reason):
    with pytest.raises(ConfigError, match=reason):
        parse_quantity(text, kind)


def test_a_fraction_may_be_written_in_per_cent():
    assert parse_fraction("12 %") == parse_fraction("0,12") == 0.12


@settings(derandomize=True, max_examples=200, database=None)
@given(st.floats(-1e9, 1e9), st.sampled_from(["length", "duration", "angle", "frequency"]))
def test_written_quantities_read_back_exactly(value, kind):
    assert parse_quantity(format_quantity(value, kind), kind) == value
