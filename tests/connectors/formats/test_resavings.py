"""Files as spreadsheets, data frames and Windows save them."""

import json

import pytest

from tests.support.decoding import decode

ROWS = [("Zoë", "André", 1.5), ("André", "Smith, J", 2.25), ("17", "Zoë", 1000.0), ("Ann Lee", "4", 0.125)]


def table(separator, header=("source", "target", "weight"), decimal=".", end="\n", index=False):
    def line(number, cells):
        cells = [*([number] if index else []), *cells]
        return separator.join(f'"{cell}"' if separator in cell else cell for cell in cells) + end

    body = (
        line(str(at), [u, v, str(weight).replace(".", decimal)]) for at, (u, v, weight) in enumerate(ROWS)
    )
    return line("", header) + "".join(body)


def tables(separator):
    text = table(separator)
    head, body = text.split("\n", 1)
    yield "decimal commas", table(separator, decimal=",").replace("1000,0", "1000")
    yield "a title", f"Payments, March 2024\n\n{text}"
    yield (
        "padded titles",
        f"Payments{separator * 2}\nExported 2024-03-01{separator * 2}\n{separator * 2}\n{text}",
    )
    yield "empty rows", f"\n{head}\n{separator * 2}\n{body}\n\n"
    yield "an index column", table(separator, index=True)
    yield "capitals", table(separator, header=("SOURCE", "Target", " Weight "))
    yield "a trailing separator", table(separator, end=separator + "\n")
    yield "Excel's hint", f"sep={separator}\n{text}"
    yield "an unknown header", table(separator, header=("Customer A", "Customer B", "weight"))
    yield "an unknown header and an index", table(separator, header=("a", "b", "weight"), index=True)


def encodings(text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        yield encoding, text.encode(encoding)
    yield "CRLF", text.replace("\n", "\r\n")
    yield "CR", text.replace("\n", "\r")
    yield "no final line end", text.rstrip("\n")


def json_lines(keys=("u", "v", "weight"), **options):
    return "".join(json.dumps(dict(zip(keys, row, strict=True)), **options) + "\n" for row in ROWS)


VARIANTS = {
    f"{separator!r}, {name}": data
    for separator in ",\t;|"
    for name, data in (*tables(separator), *encodings(table(separator)))
}
VARIANTS |= {f"JSON, {name}": data for name, data in encodings(json_lines(ensure_ascii=False))}
VARIANTS |= {
    "JSON, escapes": json_lines(),
    "JSON, capitals": json_lines(("Source", "TARGET", "Weight")),
    "JSON, indented": json_lines(indent=2),
    "JSON, empty lines": "\n" + json_lines().replace("\n", "\n \n"),
}


@pytest.mark.parametrize("data", VARIANTS.values(), ids=VARIANTS)
def test_gives_the_clean_result(data):
    decoded = decode(data)
    assert [(*edge, weight) for edge, weight in zip(decoded.edges, decoded.weights, strict=True)] == ROWS
    assert not decoded.rejects


@pytest.mark.parametrize("text", [table(";"), json_lines(ensure_ascii=False)])
@pytest.mark.parametrize("encoding", ["cp1252", "mac-roman", "cp850"])
def test_a_legacy_code_page_keeps_ids_apart_and_can_be_named(text, encoding):
    data = text.encode(encoding)
    spelled = [
        tuple(end.encode(encoding).decode(errors="surrogateescape") for end in row[:2]) for row in ROWS
    ]
    assert decode(data).edges == spelled
    assert decode(data, encoding=encoding).edges == [row[:2] for row in ROWS]


def test_a_comma_that_may_mark_thousands_is_refused():
    (reject,) = decode("u\tv\tweight\n1\t2\t1,234\n").rejects
    assert "line 2" in reject
    assert "thousands" in reject
