"""Adds events that already come as columns: NumPy arrays, or lists of Python values."""

from numbers import Integral, Real

import numpy as np

from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.math cimport isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t

from connectors.formats.cells cimport ABSENT, BLANK, OTHER, REAL, ROLE_COUNT, TEXT, WHOLE, Cell
from connectors.formats.rows cimport Rows, add_plain

cdef enum Holding:
    NOTHING, SIGNED, UNSIGNED, FLOATS, OBJECTS

cdef struct Column:
    Holding holding
    const void* values


cdef inline void read_number(const Column* column, Py_ssize_t row, Cell* cell, char* room) noexcept nogil:
    cdef uint64_t magnitude
    cdef Py_ssize_t at = 24
    if column.holding == FLOATS:
        cell.real = (<const double*>column.values)[row]
        cell.kind = BLANK if isnan(cell.real) else REAL
        return
    cell.kind, cell.whole = WHOLE, (<const uint64_t*>column.values)[row]
    if column.holding == SIGNED and cell.whole >> 63:
        magnitude = ~cell.whole + 1
        while magnitude:
            at -= 1
            room[at] = 48 + magnitude % 10
            magnitude //= 10
        room[at - 1] = c'-'
        cell.kind, cell.text, cell.size = TEXT, <const uint8_t*>room + at - 1, 25 - at


cdef object read_object(object value, Cell* cell):
    """Returns the object that owns the cell's text."""
    cell.kind = TEXT
    if isinstance(value, str):
        try:
            cell.text = <const uint8_t*>PyUnicode_AsUTF8AndSize(value, &cell.size)
        except UnicodeEncodeError:
            return read_object(value.encode("utf-8", "surrogatepass"), cell)
    elif isinstance(value, bytes):
        cell.text, cell.size = <const uint8_t*><const char*>value, len(value)
    elif value is None:
        cell.size = 0
    elif type(value) is int or (isinstance(value, Integral) and type(value) is not bool):
        if not 0 <= value <= 0xFFFFFFFFFFFFFFFF:
            return read_object(str(value), cell)
        cell.kind, cell.whole = WHOLE, value
    elif isinstance(value, Real) and type(value) is not bool:
        cell.real = value
        cell.kind = BLANK if isnan(cell.real) else REAL
    else:
        value = read_object(repr(value)[:80], cell)
        cell.kind = OTHER
    if cell.kind == TEXT and cell.size == 0:
        cell.kind = BLANK
    return value


def as_column(values):
    """A list, or an array of a type that `add_columns` reads in place."""
    if not isinstance(values, np.ndarray):
        return values if type(values) is list else list(values)
    if values.dtype.kind in "iuf":
        return np.require(values, f"{values.dtype.kind}8", "CA")
    return values.tolist()


def add_columns(Rows rows not None, columns, Py_ssize_t start, int64_t place, int64_t step=0):
    """Adds rows from `start` until one fails, and returns where it stopped.

    `columns` holds u, v, weight, time and op, each None or from `as_column`. Row i gets the place
    `place + i * step`.
    """
    cdef Column[<int>ROLE_COUNT] held
    cdef Cell[<int>ROLE_COUNT] cells
    cdef char[<int>ROLE_COUNT][24] room
    cdef const uint8_t[::1] view
    cdef Py_ssize_t role, row = start, count = len(columns[0])
    cdef bint has_objects = False, plain = True
    cdef uint64_t u, v
    owners = [None] * ROLE_COUNT
    for role in range(ROLE_COUNT):
        column = columns[role]
        cells[role] = Cell(ABSENT, NULL, 0, 0, 0)
        held[role].holding = NOTHING
        if column is not None and len(column) != count:
            raise ValueError("the columns differ in length")
        if type(column) is list:
            held[role].holding, has_objects = OBJECTS, True
        elif column is not None and count:
            held[role].holding = {"int64": SIGNED, "uint64": UNSIGNED, "float64": FLOATS}[column.dtype.name]
            view = column.view(np.uint8)
            held[role].values = &view[0]
        plain &= held[role].holding in (SIGNED, UNSIGNED) if role < 2 else held[role].holding == NOTHING
    while has_objects and row < count:
        for role in range(ROLE_COUNT):
            if held[role].holding == OBJECTS:
                owners[role] = read_object(columns[role][row], cells + role)
            elif held[role].holding != NOTHING:
                read_number(held + role, row, cells + role, room[role])
        if rows.add(cells, place + row * step):
            return row
        row += 1
    with nogil:
        while row < count:
            if plain:
                u, v = (<const uint64_t*>held[0].values)[row], (<const uint64_t*>held[1].values)[row]
                if not (u | v) >> 63 and add_plain(rows, u, v, place + row * step):
                    row += 1
                    continue
            for role in range(ROLE_COUNT):
                if held[role].holding != NOTHING:
                    read_number(held + role, row, cells + role, room[role])
            if rows.add(cells, place + row * step):
                break
            row += 1
    return row
