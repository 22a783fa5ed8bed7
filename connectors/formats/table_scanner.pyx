"""Rows of delimited text, quoted as in RFC 4180. A space as the separator means any run of blanks."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memchr, memcmp

from connectors.formats.cells cimport (
    ABSENT, BLANK, ROLE_COUNT, TEXT, WHOLE, Cell, V, is_digit, is_one_of, plain_integer,
)
from connectors.formats.rows cimport Rows, add_plain
from connectors.formats.scanner cimport BAD, DONE, UNFINISHED, Outcome, Scanner, is_bom, is_line_end, place_of


@cython.final
cdef class TableScanner(Scanner):
    cdef public int64_t entries
    cdef uint8_t separator
    cdef bint[256] ends_cell, is_blank, is_comment, is_tag
    cdef Py_ssize_t[<int>ROLE_COUNT] column_of
    cdef Py_ssize_t needed, width
    cdef bint tagged, plain, row_ended, spans_lines
    cdef uint64_t[2] highest
    cdef uint64_t v_offset
    cdef bytes header_u, header_v
    cdef Cell[2] header

    def __init__(self, Rows rows not None, layout):
        super().__init__(rows)
        self.separator = ord(layout.separator)
        for byte in b"\0\r\n" + (b" \t" if self.separator == c' ' else bytes([self.separator])):
            self.ends_cell[byte] = True
        self.is_blank[32], self.is_blank[9] = True, self.separator != 9
        for byte in layout.comments.encode():
            self.is_comment[byte] = True
        for byte in layout.tags.encode():
            self.is_tag[byte] = self.tagged = True
        self.column_of = layout.columns
        self.needed, self.width, self.v_offset = layout.needed, layout.width, layout.v_offset
        self.highest = layout.highest
        self.header_u, self.header_v = layout.header
        self.header[0] = Cell(TEXT, self.header_u, len(self.header_u), 0, 0)
        self.header[1] = Cell(TEXT, self.header_v, len(self.header_v), 0, 0)
        self.plain = list(layout.columns) == [0, 1, -1, -1, -1] and not self.tagged and self.needed == 2
        rows.decimal_comma, rows.expects_integers = self.separator == c';', layout.integer_ids

    def split(self, bytes data not None, Py_ssize_t start, bint final):
        """The cells of the row at `start`, and where it ends. None if unfinished; no cells if malformed."""
        cdef Cell cell
        cdef Outcome outcome = DONE
        self.point_at(data, start)
        self.start, self.final, self.scratch_used, self.row_ended = self.at, final, 0, False
        self.at += 3 * is_bom(self.at, self.end)
        cells = []
        while outcome == DONE and not self.row_ended and len(cells) < 10_000:
            outcome = self.next_cell(&cell)
            cells.append(cell.text[:cell.size] if outcome == DONE else b"")
        if outcome == DONE:
            outcome = self.skip_line()
        return None if outcome == UNFINISHED else (cells if outcome == DONE else [], self.at - self.begin)

    cdef Outcome record(self) noexcept nogil:
        cdef Cell[<int>ROLE_COUNT] cells
        cdef Cell cell
        cdef Py_ssize_t role, column = 0, filled = 0
        cdef Outcome outcome
        cdef bint broken_id = False
        if self.plain and self.plain_rows():
            return DONE
        self.at += 3 * is_bom(self.at, self.end)
        self.skip_blanks()
        if self.at == self.end or self.is_comment[self.at[0]] or self.at[0] == 26:  # 26 ends a DOS file
            return self.skip_line()
        if self.tagged and not self.is_tag[self.at[0]] and not is_line_end(self.at[0]):
            return self.refuse_line("the line is not an edge or a comment of the DIMACS format", NULL)
        for role in range(ROLE_COUNT):
            cells[role].kind = ABSENT
        self.row_ended = False
        while not self.row_ended:
            outcome = self.next_cell(&cell)
            if outcome != DONE:
                return outcome
            if column >= self.needed and self.separator == c' ' and cell.size and cell.text[0] in b"#{":
                break  # a comment, or the attributes that NetworkX writes
            for role in range(ROLE_COUNT):
                if self.column_of[role] == column:
                    cells[role] = cell
                    broken_id |= self.spans_lines and role <= V
            column += 1
            if cell.size:
                filled = column
        if broken_id:
            return self.refuse_line("a quoted id runs past the end of the line; is a quote missing?", NULL)
        if self.skip_line() == UNFINISHED:
            return UNFINISHED
        if filled == 0 or self.repeats_header(cells):
            return DONE
        self.entries += 1
        return BAD if self.add_row(cells, column, filled) else DONE

    cdef bint plain_rows(self) noexcept nogil:
        """Takes lines of just two integers for as long as they last; returns whether it took any."""
        cdef const uint8_t* at = self.at
        cdef const uint8_t* end = self.end
        cdef uint64_t u = 0, v = 0
        cdef int64_t taken = 0
        while True:
            at = plain_integer(at, end, &u)
            if at == NULL or at == end or at[0] != self.separator:
                break
            at = plain_integer(at + 1, end, &v)
            if at == NULL or at == end:
                break
            at += at[0] == 13
            if at == end or at[0] != 10:
                break
            if self.highest[0] and not (0 < u <= self.highest[0] and 0 < v <= self.highest[1]):
                break
            at += 1
            if not add_plain(self.rows, u, v + self.v_offset, place_of(self) + (
                0 if self.message_place else at - self.at
            )):
                break
            self.at = at
            taken += 1
        self.line += taken
        self.entries += taken
        return taken != 0

    cdef bint add_row(self, Cell* cells, Py_ssize_t columns, Py_ssize_t filled) noexcept nogil:
        cdef Cell row = Cell(TEXT, self.start, 0, 0, 0)
        cdef Py_ssize_t side
        if columns < self.needed or filled > self.width:
            while row.text + row.size < self.at and not is_line_end(row.text[row.size]):
                row.size += 1
            if columns < self.needed:
                return self.rows.fail("the row has too few columns for an edge", &row)
            return self.rows.fail("the row has more columns than the first ones; quote ids that hold the "
                                  "separator, or choose columns by position with --columns", &row)
        if self.is_null(cells):
            cells[<int>V].kind = BLANK
        for side in range(2 if self.highest[0] else 0):
            if (
                plain_integer(cells[side].text, cells[side].text + cells[side].size, &cells[side].whole)
                != cells[side].text + cells[side].size
                or not 0 < cells[side].whole <= self.highest[side]
            ):
                return self.rows.fail("the id is not between 1 and the number of vertices that the "
                                      "header declares", cells + side)
            cells[side].kind = WHOLE
            cells[side].whole += side * self.v_offset
        return self.rows.add(cells, place_of(self))

    cdef inline bint is_null(self, const Cell* cells) noexcept nogil:
        """Whether the second endpoint is a database's or data frame's word for no value."""
        cdef const Cell* v = cells + <int>V
        if v.size == 0 or v.size > 4 or is_digit(v.text[0]):
            return False
        if v.size == 2 and v.text[0] == 92 and v.text[1] == c'N':
            return True
        return self.rows.expects_integers and is_one_of(v, "null none nan na n/a #n/a ")

    cdef inline bint repeats_header(self, const Cell* cells) noexcept nogil:
        """Files that were joined end to end hold their header more than once."""
        cdef Py_ssize_t side
        for side in range(2):
            if cells[side].kind != TEXT or cells[side].size != self.header[side].size:
                return False
            if memcmp(cells[side].text, self.header[side].text, cells[side].size):
                return False
        return True

    cdef inline void skip_blanks(self) noexcept nogil:
        while self.at < self.end and self.is_blank[self.at[0]]:
            self.at += 1

    cdef inline Outcome next_cell(self, Cell* cell) noexcept nogil:
        cdef Outcome outcome
        self.skip_blanks()
        self.spans_lines = False
        if self.at < self.end and self.at[0] == c'"':
            outcome = self.quoted_cell(cell)
            if outcome != DONE:
                return outcome
        else:
            self.bare_cell(cell)
        cell.kind = TEXT if cell.size else BLANK
        self.skip_blanks()
        if self.at == self.end and not self.final:
            return UNFINISHED
        if self.at == self.end or is_line_end(self.at[0]):
            self.row_ended = True
        elif self.at[0] == 0:
            return self.refuse_line("the line holds a zero byte, so it is not text", NULL)
        elif self.separator != c' ':
            self.at += 1
        return DONE

    cdef inline void bare_cell(self, Cell* cell) noexcept nogil:
        cdef const uint8_t* text = self.at
        cdef const uint8_t* at = text
        while True:
            while at < self.end and not self.ends_cell[at[0]]:
                at += 1
            # The space inside "2024-05-01 12:00" does not separate.
            if not (at - text == 10 and self.end - at > 3 and at[0] == c' ' and at[3] == c':'
                    and text[4] == c'-' and text[7] == c'-'):
                break
            at += 1
        self.at = at
        while at > text and self.is_blank[(at - 1)[0]]:
            at -= 1
        # Text pasted from a web page brings no-break spaces along.
        while at - text > 1 and (at - 1)[0] == 0xA0 and (at - 2)[0] == 0xC2:
            at -= 2
        while at - text > 1 and text[0] == 0xC2 and text[1] == 0xA0:
            text += 2
        cell.text, cell.size = text, at - text

    cdef Outcome quoted_cell(self, Cell* cell) noexcept nogil:
        cdef const uint8_t* at = self.at + 1
        cdef const uint8_t* after
        cdef uint8_t* text = self.scratch + self.scratch_used
        cdef Py_ssize_t size = 0
        while True:
            if at == self.end:
                return self.refuse_line("a quote is never closed", NULL) if self.final else UNFINISHED
            if at[0] == c'"':
                at += 1
                if at == self.end or at[0] != c'"':
                    break
            elif is_line_end(at[0]):
                self.spans_lines = True
                self.line += at[0] == 13 or (at - 1)[0] != 13
            text[size] = at[0]
            size += 1
            at += 1
        after = at
        while self.separator != c' ' and after < self.end and self.is_blank[after[0]]:
            after += 1
        if after == self.end or self.ends_cell[after[0]]:
            cell.text, cell.size, self.at = text, size, after
            self.scratch_used += size
            return DONE
        if self.spans_lines or memchr(text, self.separator, size):
            return self.refuse_line("text follows a closing quote", NULL)
        self.bare_cell(cell)  # the quotes are part of the text
        return DONE
