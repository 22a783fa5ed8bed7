from libc.stdint cimport int64_t, uint64_t

from processor.sketches.hashing cimport mix

cdef extern from *:
    """
    #define EG_PRIME 0x1FFFFFFFFFFFFFFFULL
    static inline uint64_t eg_plus(uint64_t a, uint64_t b) {
        return a + b >= EG_PRIME ? a + b - EG_PRIME : a + b;
    }
    static inline uint64_t eg_times(uint64_t a, uint64_t b) {
        unsigned __int128 product = (unsigned __int128)a * b;
        return eg_plus((uint64_t)product & EG_PRIME, (uint64_t)(product >> 61));
    }
    """
    const uint64_t PRIME "EG_PRIME"
    const uint64_t SMALL_PRIME "65521"
    uint64_t plus "eg_plus"(uint64_t a, uint64_t b) noexcept nogil
    uint64_t times "eg_times"(uint64_t a, uint64_t b) noexcept nogil


cdef inline uint64_t residue(int64_t count) noexcept nogil:
    return PRIME - <uint64_t>(-count) if count < 0 else <uint64_t>count


cdef inline uint64_t point_of(uint64_t key) noexcept nogil:
    """A key under 2^60 can be read back from its point; the others share the rest of the field."""
    return 1 + (key if key >> 60 == 0 else (1ULL << 60) + mix(key) % ((1ULL << 60) - 2))
