"""The compiled rules for ids, numbers and times, against plain statements of them."""

import re
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from connectors.formats.columns import add_columns
from connectors.formats.rows import Rows
from tests.support.decoding import decode, options_of

MASK = 2**64 - 1


def read(role, value):
    """The value as one column of an event, or the fault."""
    rows = Rows(options_of())
    given = {"u": [1], "v": [2], "weight": None, "time": None, "op": None} | {role: [value]}
    if not add_columns(rows, list(given.values()), 0, 1):
        return rows.fault
    column = getattr(rows.take()[0], "sign" if role == "op" else role)
    return 1 if column is None else column[0].item()


def key_of(text):
    if re.fullmatch(r"-?(0|[1-9][0-9]*)\.0+", text):
        text = text.partition(".")[0]
    elif re.fullmatch(r"-?([1-9](\.[0-9]+)?[eE]\+[0-9]{1,3}|0(\.0+)?[eE]\+0{1,3})", text):
        number = Decimal(text)
        if number.adjusted() < 95 and number == int(number):
            text = "-" * text.startswith("-") + str(abs(int(number)))
    if re.fullmatch(r"0|[1-9][0-9]*", text) and int(text) < 2**63:
        return int(text)
    data = text.encode()
    state = len(data) * 0x9E3779B97F4A7C15 & MASK
    for at in range(0, len(data), 8):
        state ^= int.from_bytes(data[at : at + 8], "little")
        for multiplier in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
            state = (state ^ state >> 33) * multiplier & MASK
        state ^= state >> 33
    return state | 2**63


@settings(max_examples=600)
@given(
    st.text(min_size=1)
    | st.text("0123456789.eE+-", min_size=1)
    | st.from_regex(r"-?[0-9]{1,22}(\.[0-9]0*)?([eE]\+[0-9]{1,2})?", fullmatch=True)
)
@example("9223372036854775807")
@example("9223372036854775808")
@example("12345678")
def test_an_id_has_the_key_of_its_plain_spelling(text):
    assert read("u", text) == key_of(text)


@given(st.integers(-(2**70), 2**70))
def test_a_number_is_the_same_id_as_its_digits(number):
    assert read("u", number) == read("u", str(number)) == read("u", f"{number}.00")
    assert (
        read("u", float(number)) == key_of(str(number))
        if abs(number) < 2**53
        else "2^53" in read("u", float(number))
    )


@given(st.floats(-1e100, 1e100))
def test_a_weight_reads_as_python_reads_it(number):
    assert read("weight", repr(number)) == read("weight", number) == number


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "0x10", "1.2.3", "1 2", "e", ".", "1,2,34", ""])
def test_a_weight_must_be_a_finite_number(text):
    assert "finite number" in read("weight", text)


@given(
    st.datetimes(datetime(1001, 1, 1), datetime(8998, 1, 1)), st.integers(-1439, 1439), st.sampled_from("T ")
)
def test_iso_times_read_as_python_reads_them(moment, minutes, separator):
    for zone in (UTC, timezone(timedelta(minutes=minutes))):
        aware = moment.replace(tzinfo=zone)
        expected = (aware - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(milliseconds=1)
        assert read("time", aware.isoformat(separator)) == expected
        assert read("time", aware.isoformat(separator).replace("+00:00", "Z")) == expected


@given(st.integers(10**11, 4 * 10**12))
def test_epoch_times_take_their_unit_from_their_size(ms):
    assert read("time", ms) == read("time", ms * 1000) == read("time", ms * 10**6) == ms
    assert read("time", f"{ms // 1000}.{ms % 1000:03}") == ms
    assert read("time", ms // 1000) == ms // 1000 * 1000


@pytest.mark.parametrize(
    "text", ["01/02/2024", "2023-02-29", "2024-13-01", "2024-01-01T25:00", "2024-01-01 EST", "now"]
)
def test_an_unclear_time_is_refused(text):
    assert "ISO 8601" in read("time", text)


@pytest.mark.parametrize("pair", ["insert/delete", "add/remove", "+/-", "1/-1", "+1/-1.0", "UP/down", "A/R"])
def test_operations(pair):
    assert [read("op", word) for word in pair.split("/")] == [1, -1]


def test_only_an_inserted_edge_needs_its_weight():
    decoded = decode("u,v,weight,op\na,b,,delete\nc,,,add\na,b,,add\n")
    assert (decoded.edges, decoded.notices) == ([("a", "b"), ("c", "c")], {})
    assert ["line 4" in reject for reject in decoded.rejects] == [True]


@pytest.mark.parametrize("word", ["null", "NaN"])
def test_a_null_weight_counts_as_one_with_a_warning(word):
    decoded = decode(f'{{"u": 1, "v": 2, "weight": {word}}}')
    assert (decoded.weights, list(decoded.notices)) == ([1], ["null-weight"])


def test_a_spreadsheets_total_row_gives_a_warning():
    assert "'Total'" in decode("source,target,weight\na,b,2\nTotal,,2\n").notices["total-row"]


def test_an_operation_in_the_first_column_gives_a_warning_until_it_is_named():
    text = "+ 1 2\n+ 3 4\n- 1 2\n"
    assert "--columns op=1,u=2,v=3" in decode(text).notices["sign-id"]
    named = decode(text, columns="op=1,u=2,v=3")
    assert (named.edges, named.notices) == ([("1", "2"), ("3", "4"), ("1", "2")], {})
