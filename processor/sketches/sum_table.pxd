cimport cython
from libc.stdint cimport int32_t, uint8_t, uint64_t

from processor.sketches.hashing cimport mix, prefetch, scale

cdef packed struct Entry:
    uint64_t first  # 0 in an empty slot
    int32_t count
    uint64_t[64] words  # as many as the table has; in a table of pairs, the first is the second key


@cython.final
cdef class SumTable:
    cdef readonly object array
    cdef readonly Py_ssize_t size, used, slot_bytes
    cdef uint8_t* base
    cdef bint paired
    cdef void remove(self, Entry* entry) noexcept nogil


cdef inline Entry* entry_at(SumTable table, Py_ssize_t at) noexcept nogil:
    return <Entry*>(table.base + at * table.slot_bytes)


cdef inline Py_ssize_t home_of(SumTable table, uint64_t first, uint64_t second) noexcept nogil:
    return scale(mix(first + 3 * second), table.size)


cdef inline void expect_entry(SumTable table, uint64_t first, uint64_t second) noexcept nogil:
    cdef const uint8_t* home = <const uint8_t*>entry_at(table, home_of(table, first, second))
    prefetch(home)
    prefetch(home + 59)


cdef inline Entry* following(SumTable table, Entry* entry) noexcept nogil:
    cdef uint8_t* after = <uint8_t*>entry + table.slot_bytes
    return <Entry*>(table.base if after == table.base + table.size * table.slot_bytes else after)


cdef inline Entry* find(SumTable table, uint64_t first, uint64_t second) noexcept nogil:
    """The key's entry, or the empty slot where it belongs. `second` is 0 unless the table is of pairs."""
    cdef Entry* entry = entry_at(table, home_of(table, first, second))
    while entry.first and (entry.first != first or (table.paired and entry.words[0] != second)):
        entry = following(table, entry)
    return entry


cdef inline Entry* claim(SumTable table, Entry* entry, uint64_t first, uint64_t second) noexcept nogil:
    if not entry.first:
        entry.first = first
        if table.paired:
            entry.words[0] = second
        table.used += 1
    return entry
