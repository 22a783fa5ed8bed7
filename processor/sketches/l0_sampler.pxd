# An L0 sampler: from a vector under insertions and deletions, some item whose count is not zero.
#
# An item falls in level j with chance 2^-(j+1). Some level most likely holds exactly one item, and
# then its cell gives that item back. Cells are sums modulo 2^64 and 2^32, so samplers add. Sums,
# not XOR: a repeated insertion must not cancel.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long word) noexcept nogil

cdef enum:
    ITEM_BITS = 48

cdef struct Bucket:
    uint64_t items
    uint32_t count
    uint32_t check


cdef inline int level_of(uint64_t hash, int levels) noexcept nogil:
    return trailing_zeros(hash | 1ULL << (levels - 1))


cdef inline void deposit(Bucket* bucket, uint64_t item, uint32_t check, int64_t count) noexcept nogil:
    bucket.items += item * <uint64_t>count
    bucket.count += <uint32_t>count
    bucket.check += check * <uint32_t>count


cdef inline bint sole_item(const Bucket* bucket, uint64_t* item) noexcept nogil:
    """The item, if the bucket holds just one. The caller confirms that against `check`."""
    cdef int _step, twos
    cdef uint64_t odd, inverse
    if bucket.count == 0:
        return False
    twos = trailing_zeros(bucket.count)
    inverse = odd = <uint64_t>(<int64_t><int32_t>bucket.count >> twos)
    for _step in range(5):  # Newton's iteration doubles the correct bits
        inverse *= 2 - odd * inverse
    item[0] = ((bucket.items >> twos) * inverse) & ((1ULL << ITEM_BITS) - 1)
    return twos <= 64 - ITEM_BITS and item[0] * <uint64_t><int64_t><int32_t>bucket.count == bucket.items
