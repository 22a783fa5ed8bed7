"""Collects checked events into columns. Every format adds its events here."""

import numpy as np

from connectors import limits
from connectors.batch import Batch
from connectors.errors import printable

cimport cython
from libc.math cimport fabs, floor
from libc.stdint cimport INT64_MIN
from libc.stdio cimport snprintf
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from connectors.formats.cells cimport (
    ABSENT, BLANK, INTEGER, LITERAL, OP, OTHER, REAL, ROUNDED, TEXT, TIME, UNSET, WEIGHT, WHOLE, WORD, Id,
    U, V, is_digit, is_one_of, read_id, read_number, read_sign, read_time,
)

DOUBTS = (
    ("rounded-ids", "a spreadsheet or a float has rounded ids such as {}, so different vertices may "
                    "have merged; export the ids as text"),
    ("null-word", "{} is read as an id; if it means that there is no vertex, leave the field empty"),
    ("stray-word", "{} is read as an id, among ids that were all integers"),
    ("total-row", "{} is read as a vertex with no edge; if that row sums the others, remove it"),
    ("null-weight", "an edge has a weight of null or NaN, which is read as 1"),
    ("sign-id", "{} is read as an id; if it is the operation, name it, as in --columns op=1,u=2,v=3"),
)


cdef inline void quote(Quote* into, const Cell* cell) noexcept nogil:
    if cell == NULL or cell.kind == ABSENT or cell.kind == BLANK:
        into.size = 0
    elif cell.kind == WHOLE:
        into.size = snprintf(<char*>into.text, QUOTE_BYTES, "%llu", <unsigned long long>cell.whole)
    elif cell.kind == REAL:
        into.size = snprintf(<char*>into.text, QUOTE_BYTES, "%.17g", cell.real)
    else:
        into.size = min(cell.size, QUOTE_BYTES)
        memcpy(into.text, cell.text, into.size)


cdef inline bint resize(void** column, size_t size) noexcept nogil:
    cdef void* moved = realloc(column[0], size)
    if moved:
        column[0] = moved
    return moved != NULL


cdef object copied(const void* column, Py_ssize_t count, dtype):
    array = np.empty(count, dtype)
    cdef uint8_t[::1] view = array.view(np.uint8)
    if count:
        memcpy(&view[0], column, view.shape[0])
    array.flags.writeable = False
    return array


@cython.final
cdef class Rows:
    def __init__(self, options):
        self.reads_weight, self.reads_time = "weight" in options.roles, "time" in options.roles
        self.needs_time, self.deletions = options.needs_time, options.deletions
        self.naming = options.naming or options.copying
        self.has_range = options.id_range is not None
        self.lowest, self.highest = options.id_range or (0, 0)
        self.id_limit = limits.ID_BYTES
        self.names = {}

    def __dealloc__(self):
        self.release()

    @property
    def fault(self):
        reason = self.reason.decode()
        if not self.culprit.size:
            return reason
        return f"{printable(self.culprit.text[:self.culprit.size])}: {reason}"

    def truncate(self, Py_ssize_t count):
        self.count = max(0, min(self.count, count))

    def take(self):
        """The batch, each event's place, and (place, kind, text) of each doubt; then starts afresh."""
        cdef Py_ssize_t count = self.count
        batch = Batch(
            copied(self.u, count, np.uint64),
            copied(self.v, count, np.uint64),
            copied(self.weight, count, np.float64) if self.has_weight else None,
            copied(self.sign, count, np.int8) if self.has_deletion else None,
            copied(self.time, count, np.int64) if self.has_time or self.needs_time else None,
            self.names,
        )
        doubts = []
        for index, (kind, text) in enumerate(DOUBTS):
            if self.doubt_place[index]:
                example = self.doubt_quote[index].text[:self.doubt_quote[index].size]
                doubts.append((self.doubt_place[index], kind, text.format(printable(example))))
                self.doubt_place[index] = 0
        places = copied(self.place, count, np.int64)
        self.names = {}
        self.release()  # there may be a thousand partitions, each with its own rows
        return batch, places, doubts

    cdef void release(self) noexcept:
        free(self.u)
        free(self.v)
        free(self.place)
        free(self.weight)
        free(self.time)
        free(self.sign)
        self.u, self.v, self.place, self.weight, self.time, self.sign = NULL, NULL, NULL, NULL, NULL, NULL
        self.next_capacity, self.count, self.capacity = self.count + self.count // 8, 0, 0
        self.has_weight = self.has_time = self.has_deletion = False

    cdef bint add(self, Cell* cells, int64_t place) noexcept nogil:
        cdef Py_ssize_t at = self.count
        cdef const char* reason
        cdef int8_t sign = 1
        cdef bint lone = cells[<int>V].kind == BLANK
        if at == self.capacity and self.grow():
            return True
        if cells[<int>U].kind == BLANK:
            return self.fail("the first endpoint is empty", NULL)
        if self.key_of(cells + <int>U, place, self.u + at):
            return True
        if cells[<int>U].kind == TEXT and cells[<int>U].size == 1 and cells[<int>U].text[0] in b"+-":
            self.doubt(SIGN_ID, cells + <int>U, place)
        if lone:
            self.v[at] = self.u[at]
            if cells[<int>U].kind == TEXT and is_one_of(cells + <int>U, "total totals subtotal sum "):
                self.doubt(TOTAL_ROW, cells + <int>U, place)
        elif self.key_of(cells + <int>V, place, self.v + at):
            return True
        if cells[<int>OP].kind != ABSENT:
            reason = read_sign(cells + <int>OP, &sign)
            if reason:
                return self.fail(reason, cells + <int>OP)
            if sign < 0 and not self.deletions:
                return self.fail("a deletion needs --stream dynamic", NULL)
            self.has_deletion |= sign < 0
        if self.reads_weight:
            self.weight[at] = 1
            if cells[<int>WEIGHT].kind == UNSET:
                if not lone and sign > 0:
                    self.doubt(NULL_WEIGHT, NULL, place)
            elif cells[<int>WEIGHT].kind == BLANK:
                if not lone and sign > 0:
                    return self.fail("the weight is empty, not a finite number", NULL)
            elif cells[<int>WEIGHT].kind != ABSENT:
                reason = read_number(cells + <int>WEIGHT, self.decimal_comma, self.weight + at)
                if reason:
                    return self.fail(reason, cells + <int>WEIGHT)
                if fabs(self.weight[at]) > 1e100:  # so that no sum or square of weights overflows
                    return self.fail("the weight is past the limit of 1e100", cells + <int>WEIGHT)
                self.has_weight = True
        if self.reads_time:
            self.time[at] = INT64_MIN
            if cells[<int>TIME].kind != ABSENT and cells[<int>TIME].kind != BLANK:
                reason = read_time(cells + <int>TIME, self.decimal_comma, self.time + at)
                if reason:
                    return self.fail(reason, cells + <int>TIME)
                self.has_time = True
            elif self.needs_time:
                return self.fail("--window needs a time in every event; name it with --columns time=..", NULL)
        self.sign[at], self.place[at] = sign, place
        self.count += 1
        return False

    cdef bint key_of(self, const Cell* cell, int64_t place, uint64_t* key) noexcept nogil:
        cdef Id id
        cdef Quote digits
        if cell.kind == WHOLE and not cell.whole >> 63:
            id.key, id.spelling = cell.whole, INTEGER
        elif cell.kind == TEXT or cell.kind == LITERAL:
            if cell.size > self.id_limit:
                return self.fail("the id is longer than the limit of 1 MiB", cell)
            read_id(cell.text, cell.size, cell.kind == LITERAL, self.decimal_comma, &id)
        elif cell.kind == OTHER or cell.kind == ABSENT:
            return self.fail("an id must be text or a number", cell)
        elif cell.kind == REAL and not (floor(cell.real) == cell.real and fabs(cell.real) < 2.0 ** 53):
            return self.fail("a float can be an id only if it is whole and under 2^53", cell)
        elif cell.kind == REAL and cell.real >= 0:
            id.key, id.spelling = <uint64_t>cell.real, INTEGER
        else:
            quote(&digits, cell)
            read_id(digits.text, digits.size, False, False, &id)
        if self.has_range and not self.lowest <= id.key <= self.highest:
            return self.fail("the id is outside the range that --vertices declares", cell)
        key[0] = id.key
        if id.spelling == ROUNDED:
            self.doubt(ROUNDED_ID, cell, place)
        elif id.spelling == WORD and cell.kind == TEXT:
            if cell.size <= 4 and is_one_of(cell, "null none nan na n/a #n/a "):
                self.doubt(NULL_WORD, cell, place)
            elif self.expects_integers and not is_digit(cell.text[cell.size - 1]):
                self.doubt(STRAY_WORD, cell, place)
        if self.naming and id.key >> 63:
            with gil:
                self.names[id.key] = id.text[:id.size]
        return False

    cdef bint fail(self, const char* reason, const Cell* cell) noexcept nogil:
        self.reason = reason
        quote(&self.culprit, cell)
        return True

    cdef void doubt(self, Doubt kind, const Cell* cell, int64_t place) noexcept nogil:
        if not self.doubt_place[<int>kind]:
            self.doubt_place[<int>kind] = place
            quote(&self.doubt_quote[<int>kind], cell)

    cdef bint grow(self) noexcept nogil:
        cdef size_t capacity = max(2 * self.capacity, self.next_capacity, 64)
        if not (
            resize(<void**>&self.u, 8 * capacity)
            and resize(<void**>&self.v, 8 * capacity)
            and resize(<void**>&self.place, 8 * capacity)
            and resize(<void**>&self.sign, capacity)
            and (not self.reads_weight or resize(<void**>&self.weight, 8 * capacity))
            and (not self.reads_time or resize(<void**>&self.time, 8 * capacity))
        ):
            return self.fail("there is no memory left for this record", NULL)
        self.capacity = capacity
        return False
