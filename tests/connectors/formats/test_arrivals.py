"""Each record is a vertex and then its earlier neighbours."""

import json
from pathlib import Path

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.decoding import decode, decode_messages

RECORDS = [["a"], ["b"], ["c", "a"], ["d", "a", "b"], ["e", "a", "c", "d", "e"]]
EVENTS = [tuple(pair) for pair in ("aa", "bb", "ca", "da", "db", "ea", "ec", "ed")]
FORMS = {
    "spaces": "# a comment\n" + "".join(" ".join(record) + "\n" for record in RECORDS),
    "colons": "".join(f"{vertex}: {' '.join(rest)}\r\n" for vertex, *rest in RECORDS),
    "padded CSV": "vertex,neighbours\n" + "".join(",".join(record) + ",,\n" for record in RECORDS),
    "titled": "sep=;\nA title\n\nNode;Neighbors\n"
    + "".join(";".join(record) + ';""\n' for record in RECORDS),
    "quoted": "".join("\t".join(f'"{each}"' for each in record) + "\n" for record in RECORDS),
    "a row for each edge": "src,dst,weight\n" + "".join(f"{u},{v * (u != v)},3\n" for u, v in EVENTS),
    "JSON Lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "JSON array": json.dumps([{"u": vertex, "v": rest} for vertex, *rest in RECORDS], indent=1),
    "msgpack": b"".join(msgpack.packb({"vertex": vertex, "neighbors": rest}) for vertex, *rest in RECORDS),
}


@pytest.mark.parametrize("form", FORMS)
@given(cuts=st.lists(st.integers(0, 200), max_size=5))
def test_every_form_gives_the_same_events_wherever_it_is_cut(form, cuts):
    decoded = decode(FORMS[form], cuts, arrivals=True)
    assert (decoded.edges, decoded.rejects) == (EVENTS, [])


@pytest.mark.parametrize("encode", [json.dumps, " ".join, msgpack.packb])
def test_messages(encode):
    decoded = decode_messages(list(map(encode, RECORDS)), arrivals=True)
    assert (decoded.edges, decoded.rejects) == (EVENTS, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\nNew York\ta\n", "quote ids"),
        ('a\nb "a\n', "quote"),
        ('["a"]\n{"name": "b"}\n', "an arrival is"),
        ('["a"]\n["b", "a", {}]\n', "text or a number"),
    ],
)
def test_a_bad_record_adds_nothing(text, cause):
    decoded = decode(text, arrivals=True)
    assert decoded.edges == [("a", "a")]
    assert [cause in reject and "line 2" in reject for reject in decoded.rejects] == [True]


def test_an_unknown_header_is_doubted():
    assert "--header" in decode("who,knows\na\n", arrivals=True).notices["first-arrival"]
    assert decode("who,knows\na\n", arrivals=True, header=True).edges == [("a", "a")]


def test_from_a_file_and_through_a_socket(edgegauge, daemon):
    Path("in").write_text(FORMS["spaces"])
    stream = ["--stream", "vertex-arrival"]
    assert edgegauge("run", "in", *stream).counts == (5, 6, 1)
    running = daemon("run", "tcp://127.0.0.1:0", *stream)
    assert edgegauge("send", "in", running.address(), *stream).status == 0
    assert running.stop().counts == (5, 6, 1)
