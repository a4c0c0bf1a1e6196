"""The methods that put a guide g into q = p g(R', v - c) / (p g(R', v - c) + (1 - p) g(R', v))."""

from typing import ClassVar, Literal

from pydantic import Field

from rarecredit.engine.contract import Task
from rarecredit.methods.guided import moment_guides
from rarecredit.methods.guided.adaptive import improve
from rarecredit.methods.guided.formulas import WalkMethod
from rarecredit.methods.guided.lattice import lattice_guide
from rarecredit.methods.guided.moment_guides import moment_guide
from rarecredit.methods.guided.rule import Guide, Lineup, Rule
from rarecredit.methods.guided.saddlepoint import saddlepoint_guide
from rarecredit.methods.guided.walk import WalkSampler

_TRACE_STOPS = 1000


class _Guided(WalkMethod):
    memory_mb: int = Field(
        default=256,
        ge=1,
        le=65_536,
        description="Budget for the tables; beyond it the guide is coarsened",
    )
    survival_floor: ClassVar[float] = 0.01

    @property
    def cells(self) -> float:
        """Half of the budget is the guide's, and half is for the table of q."""
        return self.memory_mb * 2**20 / 8 / 2

    def following(
        self, task: Task, lineup: Lineup, guide: Guide, *, exact: bool = False
    ) -> WalkSampler:
        rule = Rule.from_guide(lineup, guide, 0.0 if exact else self.survival_floor)
        sampler = WalkSampler(task.model, rule, table_cells=self.cells)
        # An interpolated guide can be all but exact, yet wrong near the steps of the true tail.
        # A small sample that meets no step would claim too small an error.
        sampler.unseen = 0.0 if len(sampler.table) or exact else 0.5
        return sampler


class _MomentGuided(_Guided):
    family: ClassVar[int]

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        return self.following(task, lineup, moment_guide(self.family, lineup, self.cells)[0])


class MeanGuide(_MomentGuided):
    name = "zv_mean"
    summary = "Guide: a binomial of average obligors (the thesis's ZV-1)"
    family = moment_guides.MEAN
    default_sorting = "exposure_asc"


class VarianceGuide(_MomentGuided):
    name = "zv_variance"
    summary = "Guide: a binomial with the right mean and variance (ZV-2)"
    family = moment_guides.VARIANCE


class HybridGuide(_MomentGuided):
    name = "zv_hybrid"
    summary = "Guide: zv_mean once the exposures left are equal, else zv_variance (ZV-3)"
    family = moment_guides.HYBRID


class NormalGuide(_MomentGuided):
    name = "zv_normal"
    summary = "Guide: a normal with the right mean and variance. Poor for rare defaults"
    family = moment_guides.NORMAL


class PoissonGuide(_MomentGuided):
    name = "zv_poisson"
    summary = "Guide: a scaled Poisson with the right mean and variance"
    family = moment_guides.POISSON


class SaddlepointGuide(_Guided):
    name = "zv_saddlepoint"
    summary = "Guide: a saddlepoint approximation of the tail"
    survival_floor = 0.003

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        return self.following(task, lineup, saddlepoint_guide(lineup, self.cells))


class LatticeGuide(_Guided):
    name = "zv_lattice"
    summary = "Guide: the exact recursion, on a coarse grid if need be. Zero variance on a lattice"
    survival_floor = 0.003

    points: int = Field(default=8192, ge=16, le=2**20, description="Points of the coarse grid")

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        guide, exact = lattice_guide(lineup, self.cells, self.points)
        return self.following(task, lineup, guide, exact=exact)


_STARTS = {guide.name: guide.family for guide in _MomentGuided.__subclasses__()}


class AdaptiveGuide(_Guided):
    name = "zv_adaptive"
    summary = "Guide: starts cheap, and learns from the states that its paths visit"

    start: Literal["zv_hybrid", "zv_variance", "zv_mean", "zv_poisson", "zv_normal"] = Field(
        "zv_hybrid", description="The guide to begin with"
    )
    rounds: int = Field(4, ge=0, le=8, description="Rounds of learning; each halves the error")
    paths: int = Field(256, ge=16, le=10_000, description="Paths in each round")

    def sampler(self, task: Task, lineup: Lineup) -> WalkSampler:
        guide, needed = moment_guide(_STARTS[self.start], lineup, self.cells)
        learner = WalkSampler(task.model, Rule.from_guide(lineup, guide, self.survival_floor))
        stride = -(-len(lineup.pd) // _TRACE_STOPS)
        for _ in range(self.rounds):
            improve(lineup, guide, needed, learner.trace(task.rng, self.paths, stride), stride)
        return self.following(task, lineup, guide)
