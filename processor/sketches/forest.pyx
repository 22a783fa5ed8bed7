"""A union-find forest that lives in one open-addressed table of 12-byte slots.

An item is known by its hash, and shares a cache line with its link. A root whose 31 bits are all
zero is dead: its tree leaves at the next rebuild.
"""

import numpy as np

from processor.sketches.hashing cimport LOOKAHEAD, prefetch

SLOT_BYTES = 12
MAX_SLOTS = 2 ** 31 - 2


def empty_table(size):
    return np.zeros(3 * size, np.uint32)


cdef class Forest:
    def __init__(self, table):
        cdef Py_ssize_t i
        self.adopt(table)
        for i in range(self.size):
            self.used += self.slots[i].link != 0
            if self.size < self.slots[i].link < ROOT:
                raise ValueError("a link points outside its table")
        if self.used == self.size:
            raise ValueError("the table is overfull")

    cdef adopt(self, table):
        cdef uint32_t[::1] view = table
        if view.shape[0] < 48:
            raise ValueError("the table is too small")
        self.table, self.slots, self.size = table, <Slot*>&view[0], view.shape[0] // 3

    cdef rebuild(self, Py_ssize_t size):
        """Moves the living trees, flattened, into a new table."""
        cdef uint32_t[::1] old_table = self.table
        cdef Slot* old = <Slot*>&old_table[0]
        cdef Py_ssize_t i, at, root, old_size = self.size
        self.adopt(empty_table(size))
        self.used = 0
        with nogil:
            # Roots go first, and leave their new slot in place of their hash for their members to find.
            for i in range(old_size):
                if old[i].link > ROOT:
                    at = locate(self.slots, size, old[i].hash)
                    self.slots[at] = old[i]
                    old[i].hash = at
                    self.used += 1
            for i in range(old_size):
                if i + 2 * LOOKAHEAD < old_size and 0 < old[i + 2 * LOOKAHEAD].link < ROOT:
                    prefetch(old + old[i + 2 * LOOKAHEAD].link - 1)
                if 0 < old[i].link < ROOT:
                    root = root_of(old, i)
                    if old[root].link > ROOT:
                        at = locate(self.slots, size, old[i].hash)
                        self.slots[at].hash = old[i].hash
                        self.slots[at].link = old[root].hash + 1
                        self.used += 1
