"""A book's true figures, each with its uncertainty.

Every figure is computed on a fine lattice and quadrature, and again on coarser ones. Its
uncertainty is their difference, plus what `Law` knows that a difference could miss.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from benchmarks.generated.book import Book, Mark, Question
from benchmarks.generated.factors import Rule
from benchmarks.generated.lattice import MARGIN, Ends, Lattice
from benchmarks.generated.law import TIE, UNKNOWN, Law, Truth
from benchmarks.generated.outcomes import Outcomes, Window
from benchmarks.generated.transform import GammaSectors, Mixture, NormalFactors

BASE, SCENARIO = "base", "scenario"
# Of the fine and the coarse rule's nodes, in standard deviations. At 1, 1.25 and 1.5 a normal curve
# is integrated to 5e-9, 7e-6 and 3e-4. Under t a rule has two dimensions, which cost more.
_ENUMERATED_SPACINGS, _SPACINGS, _T_SPACINGS = (0.85, 1.0), (1.0, 1.2), (1.2, 1.45)
# Of the least chance in question, beyond each factor's range. The coarse rule leaves out more.
_LEFT_OUT = 1e-9, 1e-8
_SURE_TO = 1e-9
_ROUNDING = 1e-15  # of a transform's value, after some hundreds of products
_REACHING = 1e-12  # A loss this close below a threshold, in proportion, reaches it by definition.
# Far from any simple fraction, so that the lattices do not round a loss alike.
_LONGER_STEPS = 1.37, 1.93
# For the finest lattice, by the mixture's own count. One that holds every loss is worth more.
_NANOSECONDS, _EXACT_NANOSECONDS = 6e7, 5e8
_MOST_ENUMERATED_CELLS, _MOST_OUTCOMES = 2e7, 2**16  # Cells are nodes times outcomes.
_PILOT_SIZE, _LEAST_SIZE, _MOST_EXACT_SIZE = 192, 512, 2**19
_MOST_SIZE, _MOST_SIZE_WITH_BETAS = 2**15, 2**13
# Figures less sure than this, in proportion, are computed again with more effort.
_SHARP, _SECOND_EFFORT = 2e-4, 5
_IMPOSSIBLE = 1e6  # times the exposure, for an ES
_END = 12  # points at a lattice's end that a coarser one may not have
# A mean at VaR is taken as smooth if no atom shows, and the lattices agree, to within this.
_SMOOTH = 0.01
# With a fixed, linked LGD each node is an atom of the loss, so nodes must be about as close as the
# lattice's points.
_LINKED_DETAIL, _LINKED_SIZE = 20, 512


class Figure(NamedTuple):
    """`subject` names a loan, a group, a factor or a tranche, or for a change its measure."""

    measure: str
    subject: str = ""
    scenario: str = BASE


Figures = dict[Figure, Truth]
CHANGING = ("expected_loss", "tail", "var", "es", "tail_mean", "tranche_loss")


@dataclass
class Truths:
    threshold: float | None = None
    figures: Figures = field(default_factory=dict)


def truths(book: Book, question: Question, effort: float = 1.0) -> Truths:
    """`effort` multiplies the lattices' sizes, and draws the nodes closer."""
    found = _Oracle(book, question, effort).answer()
    if scenario := question.scenario:
        question = replace(question, threshold=found.threshold)
        changed = _Oracle(scenario.applied_to(book), question, effort).answer()
        for figure, truth in changed.figures.items():
            found.figures[figure._replace(scenario=SCENARIO)] = truth
            if figure.measure in CHANGING:
                subject = f"{figure.measure} {figure.subject}".strip()
                found.figures[Figure("change", subject, SCENARIO)] = truth - found.figures[figure]
    return found


def _subjects(book: Book, question: Question) -> list[tuple[tuple[str, str], str, Mark]]:
    """The two measures, the name and the mark of each factor, and each loan and group held."""
    held = set(np.flatnonzero(book.exposure).tolist())
    found = [
        (("es_contribution", "var_contribution"), f"loan {loan}", Mark(frozenset({loan})))
        for loan in question.loans
        if loan in held
    ]
    for column, number in question.groups:
        if loans := held & set(np.flatnonzero(book.group(column, number)[book.obligor]).tolist()):
            measures = "group_es_contribution", "group_var_contribution"
            found.append((measures, f"{column} {column[0]}{number}", Mark(frozenset(loans))))
    measures = "factor_in_tail", "factor_at_var"
    return found + [(measures, name, book.named_factors[name]) for name in question.factors]


class _Oracle:
    def __init__(self, book: Book, question: Question, effort: float) -> None:
        self.book, self.question, self.effort = book, question, effort
        self.subjects = _subjects(book, question)
        self.marks = list(dict.fromkeys(mark for _, _, mark in self.subjects))
        self.everything = Mark(frozenset(range(len(book.obligor))))
        self.has_atoms = bool((book.follows_pd & (book.lgd_sd == 0)).any())
        moving = (1 - book.chances.max(axis=1)) @ book.members
        self.rounding = _ROUNDING * (1 + moving / 10)
        rarest = 1e-8 if question.threshold or question.tranches else question.rarity or 1
        least_pd = book.pd.min(where=book.pd > 0, initial=1)
        self.rarest = float(min(rarest, 1 - (question.level or 0), 10 * least_pd, 0.01))
        self.mixtures = self._mixtures()
        self.outcomes = self.mixtures[0].outcomes
        marks = list(dict.fromkeys([*self.marks, self.everything]))
        self.ends = [mixture.transform(Ends(), marks, slice(None)) for mixture in self.mixtures]
        self.window = cache(self.outcomes.window)
        self.pilot = cache(self._pilot)
        self.known: list[tuple[Window, list[Law]]] = []

    def _mixtures(self) -> list[Mixture]:
        """The fine one, and the coarse one."""
        book = self.book
        if book.kind == "creditrisk_plus":
            return [GammaSectors(book, Outcomes.of(book, 1))] * 2
        detail = _LINKED_DETAIL * self.has_atoms * self.effort**0.4

        def rules(spacings: tuple[float, float]) -> list[Rule]:
            return [
                Rule(book, spacing * self.effort**-0.05, self.rarest * left_out, detail)
                for spacing, left_out in zip(spacings, _LEFT_OUT, strict=True)
            ]

        both = rules(_T_SPACINGS if book.kind == "t" else _SPACINGS)
        rows = sum(map(both[0].rows, range(len(book.tree.link))))
        outcomes = Outcomes.of(book, min(_MOST_ENUMERATED_CELLS / rows, _MOST_OUTCOMES))
        if outcomes.is_complete and 8 * rows * len(outcomes.losses) < _MOST_ENUMERATED_CELLS:
            both = rules(_ENUMERATED_SPACINGS)
        marks = list(dict.fromkeys([*self.marks, self.everything]))
        return [NormalFactors(book, outcomes, rule, marks) for rule in both]

    def answer(self) -> Truths:
        question = self.question
        means = [Truth(float(ends.marked[self.everything][:, 0].sum()), 0) for ends in self.ends]
        gross = float(np.sum(np.abs(self.book.losses) * self.book.chances[self.book.obligor]))
        mean = _compared(means) + Truth(0.0, _SURE_TO * gross)
        found = Truths(question.threshold, {Figure("expected_loss"): mean})
        if question.level:
            found.figures |= self._at_level(1 - question.level)
        if question.threshold is None and question.rarity:
            found.threshold = self._threshold(question.rarity)
        if found.threshold is not None:
            reaching = found.threshold - _REACHING * abs(found.threshold)
            left_out = Truth(0.0, self.rarest * _LEFT_OUT[0])
            found.figures[Figure("tail")] = self._at_loss(Law.tail, reaching) + left_out
        for attach, detach in question.tranches:
            found.figures[Figure("tranche_loss", f"{attach:g} to {detach:g}")] = self._tranche(
                attach * self.book.long_exposure, detach * self.book.long_exposure
            )
        return found

    def _lowest_atom(self, window: Window, rule: int) -> Law:
        """The law of the window's least loss alone, at which the rest loses nothing."""
        above = self.ends[rule][window.start :]
        rest = 0 if self.outcomes.is_complete else -1
        count = len(window.offsets) if rest == 0 else int(np.sum(window.offsets < 1e-7))
        atom = above[:count, rest:][:, :1].map(lambda spectra: spectra.sum(axis=0))
        chances, outcomes = above.whole[:, 0], self.outcomes.losses[window.start :]
        # The giants' losses are counted from the origin first, or they would swamp the rest's.
        of_rest = above.marked[self.everything][:, 0] - outcomes.astype(float) * chances
        mean = (outcomes - outcomes[0]) @ chances + of_rest.sum()
        return Law(
            losses=np.zeros(1),
            masses=atom.whole,
            weighted=atom.marked,
            reached=float(chances.sum()),
            mean=float(mean),
            expected={mark: float(own[:, 0].sum()) for mark, own in above.marked.items()},
            floor=window.floor if window.start else -self.outcomes.gains,
            rounding=10 * self.rounding,
        )

    def _law(self, window: Window, rule: int, lattice: Lattice, marks: list[Mark]) -> Law:
        part = self.mixtures[rule].transform(lattice, marks, window.outcomes)
        shifts, unit = lattice.fixed_spectra(window.offsets), self.outcomes.unit(window)
        part = part.map(lambda spectra: lattice.masses((spectra * shifts).sum(axis=0)))
        return replace(
            self._lowest_atom(window, rule),
            losses=lattice.losses,
            masses=part.whole,
            weighted=part.marked,
            rounding=self.rounding * np.exp(lattice.damping / 2),
            step=lattice.step,
            exact=lattice.step == unit,
            wrapped=np.exp(-lattice.damping),
            grain=self.outcomes.grain,
            unit=unit,
            is_discrete=not self.book.is_random.any(),
        )

    def _lattice(self, window: Window, reach: float, step: float, tail: float) -> Lattice:
        """Its damping balances what wraps around with the rounding that undoing it magnifies."""
        below = int(np.ceil(self.outcomes.gains / step)) + MARGIN
        points = fft.next_fast_len(int(reach / step) + _END + below, real=True)
        share = tail / max(self._lowest_atom(window, 0).reached, tail)
        return Lattice(step, 2 * points, np.log(share / self.rounding) * 2 / 3, -below)

    def _pilot(self, window: Window, reach: float) -> Law:
        step = 2 * (reach + self.outcomes.gains) / (_PILOT_SIZE - 2 * MARGIN)
        return self._law(window, 1, self._lattice(window, reach, step, 1e-8), [])

    def _reach(self, window: Window, tail: float) -> float:
        """A loss somewhat beyond the quantile, and no less than the origin."""
        reach = min(window.top, self.book.long_exposure)
        while True:
            law = self.pilot(window, reach)
            index = law.index(tail) + 3
            if index < len(law.losses) or reach >= window.top:
                break
            reach *= 4
        while True:
            found = 1.05 * law.losses[min(index, len(law.losses) - 1)]
            found = min(max(found, law.step), window.top)
            if found + self.outcomes.gains > (reach + self.outcomes.gains) / 5 or reach < law.unit:
                return float(found)
            reach = found if index > MARGIN + 6 else found / 4
            law = self.pilot(window, reach)
            index = law.index(tail) + 3
            if index >= len(law.losses):
                return float(4 * reach)

    def _laws(
        self,
        window: Window,
        reach: float,
        tail: float,
        marks: list[Mark],
        effort: float,
        holds_quantile: bool = True,
    ) -> list[Law]:
        """The finest law and the coarser ones."""
        unit, gains = self.outcomes.unit(window), self.outcomes.gains
        cost = self.mixtures[0].cost * len(window.offsets) ** 0.7 * (1 + len(marks) / 4)
        most = _MOST_SIZE_WITH_BETAS if self.book.lgd_sd.any() else _MOST_SIZE
        size = np.clip(2 * effort * _NANOSECONDS / cost, _LEAST_SIZE * effort**0.4, most * effort)
        if self.has_atoms:
            size = _LINKED_SIZE * self.effort**0.4
        exact_size = np.clip(
            2 * self.effort * _EXACT_NANOSECONDS / cost, 2 * size, self.effort * _MOST_EXACT_SIZE
        )
        while True:
            is_exact = 2 * (reach + gains) < unit * exact_size
            step = unit if is_exact else 2 * (reach + gains) / size
            finest = self._law(window, 0, self._lattice(window, reach, step, tail), marks)
            index = finest.index(tail * (1 - 2 * TIE))
            is_held = index < len(finest.losses) and finest.losses[index] <= reach + step
            if is_held or not holds_quantile or reach >= window.top:
                break
            reach = min(1.5 * reach + step, window.top)
        laws = [finest]
        for ratio in (1,) if is_exact else _LONGER_STEPS:
            lattice = self._lattice(window, reach, ratio * step, tail / 2 / ratio)
            laws.append(self._law(window, 1, lattice, marks))
        self.known.insert(0, (window, laws))
        return laws

    def _efforts(self) -> tuple[float, ...]:
        return (self.effort,) if self.has_atoms else (self.effort, self.effort * _SECOND_EFFORT)

    def _window_of(self, tail: float) -> Window:
        """That of the quantile, and at a jump between two the upper."""
        reached = np.cumsum(self.ends[0].whole[::-1, 0])[::-1][self.outcomes.starts]
        return self.window(int(np.flatnonzero(reached > tail * (1 - TIE)).max()))

    def _atoms_at(self, window: Window, tail: float) -> list[Law] | None:
        """The laws of the window's least loss, if that is surely the quantile."""
        laws = [self._lowest_atom(window, rule) for rule in range(2)]
        is_quantile = not self.outcomes.gains and laws[0].beyond[0] < tail * (1 - TIE)
        return laws if is_quantile or self.outcomes.is_complete else None

    def _at_level(self, tail: float) -> Figures:
        window = self._window_of(tail)
        if laws := self._atoms_at(window, tail):
            return self._level_figures(window, laws, tail)
        reach = self._reach(window, tail * (1 - 2 * TIE))
        for effort in self._efforts():
            laws = self._laws(window, reach, tail, self.marks, effort)
            figures = self._level_figures(window, laws, tail)
            if laws[0].exact or _are_sharp(figures):
                break
            # These laws place the quantile better than the pilot did.
            highest = max(law.var(tail).value + 3 * law.step for law in laws)
            reach = min(reach, max(1.05 * highest, laws[0].step))
        return figures

    def _level_figures(self, window: Window, laws: list[Law], tail: float) -> Figures:
        def compared(figure: Callable[..., Truth], *mark: Mark) -> Truth:
            return _compared([figure(law, tail, *mark) for law in laws])

        finest, origin = laws[0], Truth(window.origin, _ROUNDING * abs(window.origin))
        var = compared(Law.var)
        if abs(finest.es(tail).value) > _IMPOSSIBLE * self.book.long_exposure > 0:
            # Rounding has swamped the law, and its quantiles may agree by chance.
            var = UNKNOWN
        is_placed = is_smooth = var.uncertainty <= finest.step / 2
        if not finest.exact:
            index = min(finest.index(tail), len(finest.masses) - 1)
            is_smooth &= finest.roughness(index) < _SMOOTH * finest.masses[index]
            is_smooth &= max(finest.unit, self.outcomes.grain) < finest.step / 30
            is_smooth &= self.outcomes.grain <= finest.unit or self.book.is_random.any()
            is_placed = var.uncertainty <= 10 * finest.step
        figures = {
            Figure("var"): origin + var,
            Figure("es"): origin + compared(Law.es),
            Figure("tail_mean"): origin + compared(Law.from_var_on) if is_placed else UNKNOWN,
        }
        for (in_tail, at_var), name, mark in self.subjects:
            if mark.loans:
                figures[Figure(in_tail, name)] = compared(Law.in_tail, mark)
            else:
                mean = compared(Law.from_var_on, mark) if is_placed else UNKNOWN
                figures[Figure(in_tail, name)] = mean
            mean = compared(Law.at_var, mark) if is_smooth else UNKNOWN
            scale = max(abs(mean.value), abs(finest.expected[mark]), bool(mark.factors))
            is_known = finest.exact or mean.uncertainty < _SMOOTH * scale
            figures[Figure(at_var, name)] = mean if is_known else UNKNOWN
        return figures

    def _threshold(self, rarity: float) -> float:
        """The quantile, or the nearest loss below it that is clear of atoms too fine to place."""
        if not self.book.extremes[:, 0].any():
            rarity = min(rarity, float(self._lowest_atom(self.window(0), 0).beyond[0]) / 3)
        window = self._window_of(rarity)
        if self._atoms_at(window, rarity):
            return float(f"{window.origin:.15g}")
        law = self._laws(window, self._reach(window, rarity), rarity, [], self.effort)[-1]
        top = min(law.index(rarity), len(law.masses) - _END // 2)

        def doubt(index: int) -> float:
            # A far more likely loss is taken only where the rarer ones are plainly unresolved.
            tail = max(float(law.beyond[index]), rarity)
            return max(law.roughness(index) / tail, _SHARP * (0.5 if tail < 1e3 * rarity else 15))

        index = min(range(top, (top + MARGIN) // 2, -1)[:400] or [top], key=doubt)
        loss = float(law.losses[index])
        if not (self.outcomes.gains or window.origin):
            loss = max(loss, law.step)
        loss = round(loss / law.unit) * law.unit if law.unit else float(f"{loss:.7g}")
        return float(f"{window.origin + loss:.15g}")

    def _at_loss(
        self, figure: Callable[[Law, float], Truth], loss: float, scale: float = 0
    ) -> Truth:
        """Sharp in proportion to its value, or to `scale`, if that can be had."""
        number = self.outcomes.number_reaching(loss)
        if number == len(self.outcomes.starts):
            return Truth(0.0, 0.0)
        window = self.window(number)
        at = loss - window.origin

        def compared(laws: list[Law]) -> Truth:
            return _compared([figure(law, at) for law in laws])

        def is_sharp(truth: Truth) -> bool:
            return truth.uncertainty <= _SHARP * max(abs(truth.value), scale)

        if at <= -self.outcomes.gains or self.outcomes.is_complete:
            return compared([self._lowest_atom(window, rule) for rule in range(2)])
        best = UNKNOWN
        for own, laws in self.known:
            if own is window and all(at <= law.losses[-_END // 2] for law in laws):
                best = min(best, compared(laws), key=lambda truth: truth.uncertainty)
                if is_sharp(best) or (laws[0].exact and figure is Law.excess):
                    return best
        tail = best.value if figure is Law.tail and best.value > 10 * best.uncertainty else None
        tail = max(tail or self.pilot(window, max(at, 0)).tail(at).value, 1e-10)
        for effort in self._efforts():
            if best is not UNKNOWN and effort == self.effort and tail > 1e-10 and self._fits(at):
                continue
            laws = self._laws(window, max(at, 0), tail, [], effort, holds_quantile=False)
            best = min(best, compared(laws), key=lambda truth: truth.uncertainty)
            if is_sharp(best) or laws[0].exact or tail <= 1e-10 or figure is Law.excess:
                break
        return best

    def _fits(self, loss: float) -> bool:
        """Whether the latest lattice was laid out for about this loss."""
        losses = self.known[0][1][0].losses
        return bool(losses[-1] / 2 < loss < losses[-1])

    def _tranche(self, attach: float, detach: float) -> Truth:
        excess = partial(self._at_loss, Law.excess)
        lower = excess(attach)
        share = (lower - excess(detach, scale=lower.value)) * (1 / (detach - attach))
        return share + Truth(0.0, self.rarest * _LEFT_OUT[0])


def _are_sharp(figures: Figures) -> bool:
    """VaR against itself, and ES and its shares against ES."""
    totals = {"var": "var", "es": "es", "es_contribution": "es"}
    return all(
        truth.uncertainty <= _SHARP * abs(figures[Figure(totals[figure.measure])].value)
        for figure, truth in figures.items()
        if figure.measure in totals
    )


def _compared(values: list[Truth]) -> Truth:
    """Twice the error that each difference implies, if errors grow with the step's square.

    The second coarser lattice is there in case two agree by chance.
    """
    finest, *others = values
    pairs = zip(others, _LONGER_STEPS, strict=False)
    error = max(abs(other.value - finest.value) / (ratio**2 - 1) for other, ratio in pairs)
    return Truth(finest.value, finest.uncertainty + 2 * error + _SURE_TO * abs(finest.value))
