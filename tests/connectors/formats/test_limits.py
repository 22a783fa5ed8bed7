"""Input past a limit is refused as soon as it gets there, and is never held whole."""

import gzip
import lzma
import struct
import tracemalloc

import msgpack
import pytest

from connectors import limits
from connectors.errors import InputError
from connectors.formats.stream import StreamDecoder
from connectors.formats.unwrap import Unwrapper
from tests.support.decoding import decode, decode_messages, options_of
from tests.support.samples import sample_graph, written

MIB = 1 << 20


@pytest.mark.parametrize("head", [b"1 2\n", b'1,2\n"', b'["1", "2"]\n{"u": "'])
def test_an_endless_record_is_refused_at_the_limit_and_reading_goes_on(head):
    decoder, rejected_at, events = StreamDecoder("in", options_of()), [], 0
    good = head.splitlines(keepends=True)[0]
    tracemalloc.start()
    for fed, chunk in enumerate([head, *[b"x" * MIB] * 200, b"\n" + good]):
        for delivery in decoder.feed(chunk):
            events += len(delivery.batch)
            rejected_at += [(fed, str(reject)) for reject in delivery.rejects]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rejected_at == [(16, "in, line 2: no well-formed record ends within the limit of 16 MiB")]
    assert events == 2
    assert peak < 3 * limits.RECORD_BYTES


def test_an_endless_first_line_is_refused():
    with pytest.raises(InputError, match=r"line 1.*16 MiB"):
        decode(b"x" * (17 * MIB))


def test_a_long_id_is_read_and_a_longer_one_refused():
    decoded = decode(b"1,2\n" + b"x" * MIB + b",1\n" + b"x" * (MIB + 1) + b",1\n")
    assert len(decoded.edges) == 2
    assert "limit of 1 MiB" in decoded.rejects[0]


@pytest.mark.parametrize(("depth", "rejects"), [(63, 0), (64, 1), (100_000, 1)])
def test_nesting(depth, rejects):
    text = '{"u": 1, "v": 2, "x": ' + "[" * depth + "]" * depth + "}"
    packed = b"\x83\xa1u\x01\xa1v\x02\xa1x" + b"\x91" * (depth - 1) + b"\x90"
    decoded = decode_messages([text, packed])
    assert (len(decoded.rejects), len(decoded.edges)) == (2 * rejects, 2 - 2 * rejects)


def test_oversized_messages():
    side = {"type": "u8", "data": bytes(MIB + 1)}
    messages = [
        b"{" + b" " * 16 * MIB,
        "[" + "[1,2]," * MIB + "[1,2]]",
        msgpack.packb({"packed": 1, "u": side, "v": side}),
    ]
    decoded = decode_messages(messages)
    assert not decoded.edges
    assert ["limit of" in reject for reject in decoded.rejects] == [True] * 3


def test_a_compression_bomb_comes_out_in_small_pieces():
    sizes = list(map(len, Unwrapper("in", options_of()).feed(gzip.compress(b"x" * 64 * MIB), final=True)))
    assert (sum(sizes), max(sizes)) == (64 * MIB, MIB)


def test_a_decompressor_may_not_ask_for_unbounded_memory():
    frame = b"\x28\xb5\x2f\xfd\x00" + bytes([20 << 3]) + struct.pack("<I", 1)[:3]  # a window of 1 GiB
    xz = lzma.compress(
        b"1 2\n", filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 192 * MIB, "mf": lzma.MF_HC3}]
    )
    for data in (frame, xz):
        with pytest.raises(InputError, match="limit of 128 MiB"):
            decode(data)


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zstd"])
def test_compressed_files_may_be_joined_but_not_cut(form):
    data = written(form, sample_graph(50))
    assert decode(data + data).edges == decode(data).edges * 2
    with pytest.raises(InputError, match="cut short"):
        decode(data[:-3])


def test_a_flood_of_bad_records_comes_in_bounded_deliveries():
    decoder = StreamDecoder("in", options_of())
    sizes = [
        len(delivery.rejects)
        for delivery in (*decoder.feed(b"1 2\n" * 300 + b"x\n" * 40_000), *decoder.finish())
    ]
    assert (sum(sizes), max(sizes)) == (40_000, limits.REJECTS_PER_DELIVERY)
