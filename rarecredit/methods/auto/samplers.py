"""`auto`'s choice among the samplers, by the structure of the book and the modes of the loss."""

from dataclasses import replace

from rarecredit.engine.batches import FEWEST_REPLICATIONS, REPLAY_COST
from rarecredit.engine.contract import Plan, Task
from rarecredit.engine.pilots import Aim, tuning_seconds
from rarecredit.engine.progress import report_progress
from rarecredit.engine.scenarios import PlainSampler
from rarecredit.measures.records import Request
from rarecredit.methods.crude import Crude
from rarecredit.methods.factors.conditional import Conditional, line_aims, tune_line
from rarecredit.methods.factors.exposures.large import large_exposures
from rarecredit.methods.factors.mixture import Mixture, mixture_aims, tune_mixture
from rarecredit.methods.factors.modes import Modes
from rarecredit.methods.factors.modes.mode_map import ModeMap
from rarecredit.methods.factors.samplers import replication_seconds
from rarecredit.methods.guided.guides import LatticeGuide, SaddlepointGuide
from rarecredit.methods.tilting import Tilting
from rarecredit.models.traits import Trait

# `conditional` does not steer the obligors' own risk. It serves a loss if that risk accounts for
# no more than this of -log P(loss), or about a factor of 2. Measured in variance x time on 70
# synthetic books, the choice then costs 1.09 times the better sampler's in the geometric mean, and
# 4 times at worst. From 0.4 to 0.7 that hardly changes. Comparing pilots did worse, at 1.23.
_MOST_IDIOSYNCRATIC_COST = 0.7
# Obligors. Measured in variance x time on lognormal exposures, the lattice guide costs 0.3 times as
# much as the saddlepoint guide at this size, and 6 times at 5,000.
_LATTICE_GUIDE_UP_TO = 2000
_USUAL_DEPTH = 3.0  # standard deviations above the mean: a loss that stands for any target


def least_sampling_seconds(task: Task) -> float:
    """About the counted work in which a sampler is tuned, and gives its first error bar."""
    model = task.model
    loans = int(model.book.copies.sum())
    if model.has(Trait.THRESHOLDS):
        large = large_exposures(model.book, model.mean + _USUAL_DEPTH * model.sd)
        each = replication_seconds(task.latent, int(model.book.size[large].sum()))
    else:
        each = PlainSampler(model).seconds
    replays = REPLAY_COST * bool(task.request.levels and task.request.contributions)
    return tuning_seconds(loans, each) + FEWEST_REPLICATIONS * (1 + replays) * each


def sampling_plans(task: Task) -> list[Plan]:
    report_progress("tuning a sampler")
    if not Conditional().unfit(task.model, task.request):
        return _factor_plans(task)
    guide = LatticeGuide() if len(task.model.book) <= _LATTICE_GUIDE_UP_TO else SaddlepointGuide()
    preferred = (guide, Mixture(), Tilting(), Crude())
    plans = []
    for single in task.singles():
        method = next(each for each in preferred if not each.unfit(task.model, single.request))
        plans += method.plans(replace(single, sorting="exposure_desc"))
    return plans


def _factor_plans(task: Task) -> list[Plan]:
    """One run of `conditional` for all targets that the factors drive. Others get `mixture`.

    `conditional` can miss the rare defaults of large exposures, and then shows a small variance for
    a wrong answer. So it gets no loss that these can decide, even where it would be quicker.
    """
    model = task.latent
    is_concentrated = len(large_exposures(model.book, model.mean)) > 0
    aims = mixture_aims(task) if is_concentrated else line_aims(task)
    known: dict[float, Modes] = {}
    mixtures: list[Plan] = []
    line_requests: list[Request] = []
    kept_aims: list[Aim] = []
    for single, aim in zip(task.singles(), aims, strict=True):
        mode_map = ModeMap(model, aim.losses, known)
        known |= mode_map.modes
        has_large = is_concentrated and len(large_exposures(model.book, aim.loss)) > 0
        if not has_large and mode_map.idiosyncratic_cost <= _MOST_IDIOSYNCRATIC_COST:
            line_requests.append(single.request)
            kept_aims.append(aim)
            continue
        if not is_concentrated:
            # Where own risk matters, a line's pilot cannot be trusted to have found VaR.
            (aim,) = mixture_aims(single)
        mixtures.append(tune_mixture(single, ModeMap(model, aim.losses, known), aim))
    if not line_requests:
        return mixtures
    mode_map = ModeMap(model, [loss for aim in kept_aims for loss in aim.losses], known)
    sampler = tune_line(mode_map, kept_aims, task.rng)
    line = Plan(Request.joining(line_requests), sampler, Conditional.name, caveats=mode_map.caveats)
    return [line, *mixtures]
