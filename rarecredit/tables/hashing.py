"""Equal cells, found by 64-bit keys.

Arrow's hash table of text waits for memory at each of many different cells. These passes over whole
arrays take a quarter of its time for a million cells, of which a quarter or more differ.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarecredit.arrays import Ints
from rarecredit.cores import row_blocks

Keys = NDArray[np.uint64]

_WORD_BYTES = 8
_MOST_WORDS = 8  # Cells that agree in so many words have one key.
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(_WORD_BYTES + 1)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_HALF = np.uint64(32)
_MOST_ROUNDS = 8  # Each leaves at most about a fifth of the different keys to the next.


def text_keys(data: NDArray[np.uint8], starts: NDArray[Any]) -> tuple[Keys, bool]:
    """A hash of each cell, as `characters` gives them; and whether no other text has that hash.

    That of a single word is the word itself, padded with NUL.
    """
    lengths = np.diff(starts)
    shortest = int(lengths.min())
    count = int(np.clip(-(-lengths.max() // _WORD_BYTES), 1, _MOST_WORDS))
    width = count * _WORD_BYTES
    padded = np.append(data, np.zeros(width, np.uint8))
    windows = np.ndarray(len(data) + 1, f"V{width}", padded, strides=(1,))
    words = windows[starts[:-1]].view("<u8").reshape(-1, count)
    keys = np.zeros(len(lengths), np.uint64)
    # From the last word back, so that the empty words after a short cell leave its key at 0.
    for place in reversed(range(count)):
        word = words[:, place]
        first = place * _WORD_BYTES
        if shortest < first + _WORD_BYTES:
            word = word & _LOW_BYTES.take(lengths - first, mode="clip")
        keys += word
        if place:
            _scramble(keys)
    return keys, count == 1 and bool(data.min(initial=1) > 0)


def _scramble(keys: Keys) -> None:
    """In place, and one to one. Every bit then bears on the highest ones."""
    keys *= _MIXER
    keys ^= keys >> _HALF
    keys *= _MIXER


def short_keys(keys: Keys) -> NDArray[np.uint32]:
    """They sort in less than half the time. The keys are overwritten."""
    _scramble(keys)
    keys >>= _HALF
    return keys.astype(np.uint32)


def may_repeat(keys: NDArray[np.uint32]) -> Ints:
    """The places of the keys that come twice. Their low halves rule out most others at once."""
    rising = np.sort(keys)
    repeated = rising[1:][rising[1:] == rising[:-1]]
    is_suspect = np.zeros(2**16, dtype=bool)
    is_suspect[repeated.astype(np.uint16)] = True
    found = [
        block.start + np.flatnonzero(is_suspect.take(keys[block].astype(np.uint16)))
        for block in row_blocks(len(keys), 2**16)
    ]
    places = np.concatenate(found)
    return places[np.isin(keys[places], repeated)]


def places_of_equal(keys: Keys) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
    """Which keys are the first of their value, and each key's place among those."""
    first = _first_equal(keys)
    is_first = first == np.arange(len(keys), dtype=np.int32)
    firsts = np.flatnonzero(is_first)
    places = np.empty(len(keys), np.int32)
    places[firsts] = np.arange(len(firsts))
    return is_first, places.take(first)


def _first_equal(keys: Keys) -> Ints:
    """For each key, the first place that has it. The keys are overwritten.

    Each slot of a table goes to the first key that falls into it, which settles all that equal this
    key. The others try again with new slots.
    """
    first, is_left = _claim_slots(keys)
    left = np.flatnonzero(is_left)
    for _ in range(_MOST_ROUNDS):
        if not left.size:
            return first
        keys = keys[is_left]
        claimed, is_left = _claim_slots(keys)
        first[left] = left[claimed]
        left = left[is_left]
    _, firsts, places = np.unique(keys[is_left], return_index=True, return_inverse=True)
    first[left] = left[firsts[places]]
    return first


def _claim_slots(keys: Keys) -> tuple[Ints, NDArray[np.bool_]]:
    """The first place whose key has each key's slot, and whether that is another key."""
    size = len(keys)
    bits = size.bit_length()
    _scramble(keys)
    slots = (keys >> np.uint64(64 - bits)).view(np.int64)
    kind = np.min_scalar_type(size)  # A small table stays in the cache.
    table = np.full(2**bits, size, kind)
    np.minimum.at(table, slots, np.arange(size, dtype=kind))
    slots[:] = table.take(slots)
    return slots, keys.take(slots) != keys
