"""Settings of the whole process, which the command may choose and a library may not."""

import ctypes
import gc
import sys
from contextlib import suppress

# Importing and compiling make millions of lasting objects. At Python's own threshold, a tenth of a
# first `risk` goes into searching them for cycles.
_OBJECTS_BETWEEN_COLLECTIONS = 700_000
# A thread that returns from compiled code waits this long for one that runs Python. At Python's
# own 5 ms, a core that writes results would mostly idle while another draws the figures.
_SECONDS_BETWEEN_SWITCHES = 5e-4
# The parameters of glibc's `mallopt`, by their numbers in malloc.h. Left to itself, it hands freed
# arrays back to the system, and each thread keeps a heap of its own. For 300,000 loans, these save
# a third of the page faults and of the system's time, and 6% of the peak memory.
_HEAP = {
    -1: 2**30,  # M_TRIM_THRESHOLD: the free bytes that the heap may keep
    -3: 2**25,  # M_MMAP_THRESHOLD: larger arrays are mapped apart. It can be no higher.
    -8: 1,  # M_ARENA_MAX
}


def tune_for_one_book() -> None:
    """Not for a long run of many cells, whose plug-ins may leave large arrays in cycles."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Other C libraries may lack it.
            for parameter, value in _HEAP.items():
                ctypes.CDLL(None).mallopt(parameter, value)


def switch_threads_often() -> None:
    sys.setswitchinterval(_SECONDS_BETWEEN_SWITCHES)
