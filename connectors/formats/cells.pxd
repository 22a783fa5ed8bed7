from libc.stdint cimport int8_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef extern from *:
    """
    #if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
    #error "edgegauge needs a little-endian machine"
    #endif
    """
    int trailing_zeros "__builtin_ctzll"(unsigned long long word) noexcept nogil

cdef enum Kind:
    ABSENT  # the record has no such field
    BLANK  # empty or null
    UNSET  # an optional field that a JSON event gives as null
    TEXT
    LITERAL  # a JSON number, still as text
    WHOLE  # `whole` holds it
    REAL  # `real` holds it
    OTHER  # a list, an object or a boolean

cdef enum Role:
    U, V, WEIGHT, TIME, OP, ROLE_COUNT

cdef enum Spelling:
    INTEGER  # the key is the id
    WORD
    ROUNDED  # a number whose last digits were lost before it came here

cdef enum:
    SPELLING_BYTES = 96

cdef struct Cell:
    Kind kind
    const uint8_t* text
    Py_ssize_t size
    uint64_t whole
    double real

cdef struct Id:
    uint64_t key
    Spelling spelling
    const uint8_t* text  # the one spelling of an id that is not an INTEGER
    Py_ssize_t size
    uint8_t[SPELLING_BYTES] room


cdef inline bint is_digit(uint8_t byte) noexcept nogil:
    return <uint8_t>(byte - 48) < 10


cdef inline uint8_t lower(uint8_t byte) noexcept nogil:
    return byte | 32 if <uint8_t>(byte - 65) < 26 else byte


cdef inline const uint8_t* plain_integer(const uint8_t* at, const uint8_t* end,
                                         uint64_t* value) noexcept nogil:
    """Past the digits at `at`, or NULL unless they are an id that is its own key."""
    cdef const uint8_t* start = at
    cdef uint64_t total = 0, others
    cdef int count
    if end - at >= 8:
        # Up to eight digits at once: pairs, then fours, then all.
        memcpy(&total, at, 8)
        total ^= 0x3030303030303030ULL
        others = ((total + 0x7676767676767676ULL) | total) & 0x8080808080808080ULL
        count = trailing_zeros(others) >> 3 if others else 8
        if count == 0:
            return NULL
        total <<= 64 - 8 * count
        total = (total * 2561 >> 8) & 0x00FF00FF00FF00FFULL
        total = (total * 6553601 >> 16) & 0x0000FFFF0000FFFFULL
        total = total * 42949672960001ULL >> 32
        at += count
    while at < end and is_digit(at[0]):
        total = 10 * total + (at[0] - 48)
        at += 1
    if at == start or at - start > 19 or total >> 63 or (start[0] == 48 and at - start > 1):
        return NULL
    value[0] = total
    return at


cdef void read_id(const uint8_t* text, Py_ssize_t size, bint literal, bint decimal_comma,
                  Id* id) noexcept nogil
cdef bint is_one_of(const Cell* cell, const char* words) noexcept nogil
# These return NULL, or what is wrong.
cdef const char* read_number(const Cell* cell, bint decimal_comma, double* value) noexcept nogil
cdef const char* read_time(const Cell* cell, bint decimal_comma, int64_t* milliseconds) noexcept nogil
cdef const char* read_sign(const Cell* cell, int8_t* sign) noexcept nogil
