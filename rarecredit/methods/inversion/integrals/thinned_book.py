"""A few thousand obligors that stand for a large book, in the pilots that steer its points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecredit.models.base import Model
from rarecredit.models.conditional.transforms.parts import TransformPart
from rarecredit.models.traits import Trait
from rarecredit.numerics.runs import largest_rows
from rarecredit.numerics.subsample import inclusion_chances, systematic_choice

# The pilots then cost about as much as 128 points of the whole book.
_FEWEST_KEPT = 4096
_THINNING = 32
_LARGEST_KEPT = 256  # however safe they are, since a far tail may rest on them


def thinned_parts(model: Model) -> Sequence[TransformPart] | None:
    """Those of a book in which pools stand for the smaller obligors. None if few would go."""
    book = model.book
    kept = max(_FEWEST_KEPT, len(book) // _THINNING)
    if not model.has(Trait.THRESHOLDS) or len(book) < 2 * kept:
        return None
    loss = model.as_latent().conditional
    sizes = book.size * (book.loss + np.ptp(loss.ladders.losses, axis=1))
    chances = inclusion_chances(np.sqrt(book.pd) * sizes, kept)
    chances[largest_rows(sizes, _LARGEST_KEPT)] = 1
    members = np.floor(1 / np.maximum(chances, 1 / len(book)))
    obligors = systematic_choice(1 / members)
    thinned = loss.subset(obligors)[0]
    pooled = replace(thinned.book, size=(members * book.size)[obligors])
    thinned = replace(thinned, ladders=replace(thinned.ladders, book=pooled))
    return thinned.transform_parts(by_group=False)[0]
