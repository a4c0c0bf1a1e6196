"""Details for tables and figures that follow from the model alone."""

import numpy as np
from scipy import special

from rarecredit.measures.records import Columns, Detail, Request
from rarecredit.methods.guided.moment_guides import moment_table
from rarecredit.models.base import Model
from rarecredit.models.traits import Trait

_NEEDS = (Trait.THRESHOLDS, Trait.DEFAULTS_ONLY, Trait.UNLINKED_LGD)
_MIXING_SCORES = np.linspace(4, -6, 201)  # of the factor, from a good year to a very bad one


def model_details(model: Model, request: Request) -> dict[Detail, Columns]:
    details: dict[Detail, Columns] = {}
    if not all(map(model.has, _NEEDS)) or not len(model.book):
        return details
    model = model.as_latent()
    dimension = model.factors.dimension
    if (
        "moments" in request.details
        and dimension == 0
        and model.has(Trait.KNOWN_AMOUNTS)
        and model.book.members == len(model.book)
    ):
        details["moments"] = moment_table(model.book)
    if "mixing_tail" in request.details and dimension == 1 and (sign := model.bad_side):
        shares = model.conditional.classes.count / model.book.members
        details["mixing_tail"] = {
            "q": [float(shares @ model.class_pds(np.array([-sign * y]))) for y in _MIXING_SCORES],
            "tail": special.ndtr(_MIXING_SCORES).tolist(),
        }
    return details
