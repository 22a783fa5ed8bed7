# The checksum of a record batch. For one-record batches, a call through Python would cost more than the rest.

from libc.stdint cimport uint8_t, uint32_t

cdef extern from *:
    """
    #include <stdint.h>
    #include <string.h>

    static uint32_t eg_crc_table[8][256];

    static void eg_crc_prepare(void) {
        for (uint32_t byte = 0; byte < 256; byte++) {
            uint32_t crc = byte;
            for (int step = 0; step < 64; step++) {
                crc = (crc >> 1) ^ (crc & 1 ? 0x82F63B78u : 0);
                eg_crc_table[step / 8][byte] = crc;
            }
        }
    }

    static uint32_t eg_crc_portable(const uint8_t* at, size_t size) {
        uint32_t crc = ~0u;
        for (uint64_t word; size >= 8; at += 8, size -= 8) {
            memcpy(&word, at, 8);
            word ^= crc;
            crc = 0;
            for (int i = 0; i < 8; i++) crc ^= eg_crc_table[7 - i][(word >> 8 * i) & 255];
        }
        while (size--) crc = (crc >> 8) ^ eg_crc_table[0][(crc ^ *at++) & 255];
        return ~crc;
    }

    #ifdef __x86_64__
    __attribute__((target("sse4.2"))) static uint32_t eg_crc_sse(const uint8_t* at, size_t size) {
        uint64_t crc = ~0u;
        for (uint64_t word; size >= 8; at += 8, size -= 8) {
            memcpy(&word, at, 8);
            crc = __builtin_ia32_crc32di(crc, word);
        }
        while (size--) crc = __builtin_ia32_crc32qi(crc, *at++);
        return ~crc;
    }
    #define eg_crc(at, size) (__builtin_cpu_supports("sse4.2") ? eg_crc_sse : eg_crc_portable)(at, size)
    #else
    #define eg_crc eg_crc_portable
    #endif
    """
    void prepare_crc32c "eg_crc_prepare"() noexcept nogil
    uint32_t crc32c "eg_crc"(const uint8_t* at, size_t size) noexcept nogil
    uint32_t portable_crc32c "eg_crc_portable"(const uint8_t* at, size_t size) noexcept nogil
