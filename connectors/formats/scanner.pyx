"""The loop that every compiled text format shares: one record after another, each whole or not at all."""

from connectors import limits

from libc.stdlib cimport free, malloc


cdef class Scanner:
    def __init__(self, Rows rows not None):
        self.rows = rows

    def __dealloc__(self):
        free(self.scratch)

    def scan(self, bytes data not None, Py_ssize_t start, bint final, int64_t base):
        """Reads from `start` to the last whole record, or past the first bad one. Returns how far."""
        self.point_at(data, start)
        self.final, self.base, self.message_place = final, base, 0
        with nogil:
            self.failed = self.run() == BAD
        return self.at - self.begin

    def scan_messages(self, list messages not None, list places not None, Py_ssize_t first):
        """Reads whole messages from `first` until one is bad, and returns where it stopped."""
        cdef Py_ssize_t index, count, most = limits.EVENTS_PER_MESSAGE
        self.final = True
        for index in range(first, min(len(messages), len(places))):
            self.point_at(<bytes?>messages[index], 0)
            self.message_place, count = places[index], self.rows.count
            self.begin_message()
            self.failed = self.run() == BAD or self.end_message() == BAD
            if self.rows.count - count > most:
                self.failed = self.rows.fail("the message is over the limit of 1,048,576 events", NULL)
            if self.failed:
                self.rows.count = count
                return index
        return len(messages)

    cdef int point_at(self, bytes data, Py_ssize_t start) except -1:
        if not 0 <= start <= len(data):
            raise IndexError("start lies outside the data")
        if len(data) > self.scratch_size:
            free(self.scratch)
            self.scratch = <uint8_t*>malloc(len(data))
            self.scratch_size = len(data) if self.scratch else 0
            if not self.scratch:
                raise MemoryError
        self.begin = <const uint8_t*><const char*>data
        self.at, self.end = self.begin + start, self.begin + len(data)
        return 0

    cdef Outcome run(self) noexcept nogil:
        cdef Outcome outcome
        cdef Py_ssize_t count
        while self.at < self.end:
            self.start, self.bad_line, self.scratch_used, count = self.at, self.line + 1, 0, self.rows.count
            outcome = self.record()
            if outcome != DONE:
                self.rows.count, self.bad_start = count, self.start - self.begin
                if outcome == UNFINISHED:
                    self.at, self.line = self.start, self.bad_line - 1
                return outcome
        return DONE

    cdef Outcome record(self) noexcept nogil:
        """Moves past one record, good or bad."""
        return self.skip_line()

    cdef void begin_message(self) noexcept nogil:
        pass

    cdef Outcome end_message(self) noexcept nogil:
        return DONE

    cdef Outcome skip_line(self) noexcept nogil:
        """Moves past the next LF, CR or CRLF."""
        while self.at < self.end and not is_line_end(self.at[0]):
            self.at += 1
        if self.at < self.end and self.at[0] == 13:
            self.at += 1
            if self.at < self.end and self.at[0] != 10:
                self.line += 1
                return DONE
        if self.at < self.end:
            self.at += 1
        elif not self.final:
            return UNFINISHED
        self.line += 1
        return DONE

    cdef Outcome refuse_line(self, const char* reason, const Cell* cell) noexcept nogil:
        """Gives up only the record's first line: the next may start a good record."""
        self.rows.fail(reason, cell)
        self.at, self.line = self.start, self.bad_line - 1
        return BAD if self.skip_line() == DONE else UNFINISHED


def first_bytes(list messages not None):
    """The first byte of each message that is not white space or a byte-order mark; else a space."""
    cdef bytearray found = bytearray(b" ") * len(messages)
    cdef const uint8_t* at
    cdef const uint8_t* end
    cdef Py_ssize_t index
    cdef bytes message
    for index in range(len(messages)):
        message = messages[index]
        if message is None:
            continue
        at = <const uint8_t*><const char*>message
        end = at + len(message)
        at += 3 * is_bom(at, end)
        while at < end and at[0] in b" \t\r\n":
            at += 1
        if at < end:
            found[index] = at[0]
    return bytes(found)
