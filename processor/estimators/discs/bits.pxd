# Sets of a disc's vertices, as the bits of one word.

from libc.stdint cimport uint64_t

cdef extern from *:
    int count_of "__builtin_popcountll"(unsigned long long) noexcept nogil
    int first_of "__builtin_ctzll"(unsigned long long) noexcept nogil

cdef enum:
    MOST_VERTICES = 64


cdef inline uint64_t bit(int vertex) noexcept nogil:
    return 1ULL << vertex


cdef inline int read_form(bytes form, uint64_t* rows) except -1:
    """Fills in each vertex's neighbours, and returns how many vertices there are."""
    cdef int at, count = form[0] if form else 0
    if not 0 < count <= MOST_VERTICES or len(form) % 2 == 0 or max(form[1:], default=0) >= count:
        raise ValueError("this is not the form of a disc")
    for at in range(count):
        rows[at] = 0
    for at in range(1, len(form), 2):
        rows[form[at]] |= bit(form[at + 1])
        rows[form[at + 1]] |= bit(form[at])
    return count
