cimport cython
from libc.stdint cimport int8_t, int64_t, uint8_t, uint64_t

from connectors.formats.cells cimport Cell

cdef enum Doubt:
    ROUNDED_ID, NULL_WORD, STRAY_WORD, TOTAL_ROW, NULL_WEIGHT, SIGN_ID, DOUBT_COUNT

cdef enum:
    QUOTE_BYTES = 80

cdef struct Quote:
    Py_ssize_t size
    uint8_t[QUOTE_BYTES] text


@cython.final
cdef class Rows:
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t capacity, next_capacity
    cdef uint64_t* u
    cdef uint64_t* v
    cdef int64_t* place
    cdef double* weight
    cdef int64_t* time
    cdef int8_t* sign
    cdef bint has_weight, has_time, has_deletion
    cdef bint reads_weight, reads_time, needs_time, deletions, naming
    cdef public bint decimal_comma, expects_integers
    cdef bint has_range
    cdef uint64_t lowest, highest
    cdef Py_ssize_t id_limit
    cdef dict names
    cdef const char* reason
    cdef Quote culprit
    cdef int64_t[<int>DOUBT_COUNT] doubt_place
    cdef Quote[<int>DOUBT_COUNT] doubt_quote

    # Each returns whether it failed, and then `fault` says why.
    cdef bint add(self, Cell* cells, int64_t place) noexcept nogil
    cdef bint fail(self, const char* reason, const Cell* cell) noexcept nogil
    cdef bint key_of(self, const Cell* cell, int64_t place, uint64_t* key) noexcept nogil
    cdef bint grow(self) noexcept nogil
    cdef void release(self) noexcept
    cdef void doubt(self, Doubt kind, const Cell* cell, int64_t place) noexcept nogil


cdef inline bint add_plain(Rows rows, uint64_t u, uint64_t v, int64_t place) noexcept nogil:
    """The short way for two integer ids and nothing else. Returns False where `add` must decide."""
    cdef Py_ssize_t at = rows.count
    if at == rows.capacity or rows.reads_weight or rows.reads_time or rows.deletions or rows.has_range:
        return False
    rows.u[at], rows.v[at], rows.place[at] = u, v, place
    rows.count += 1
    return True
