"""E[z^L], and E[X z^L] for a few marks X, from the obligors' own transforms.

L is the loss of the obligors that are not enumerated. There is one transform for each outcome of
those that are, which counts only that outcome's chance.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy import special

from benchmarks.generated.book import Book, Floats, Mark
from benchmarks.generated.factors import Rule, flushed
from benchmarks.generated.ladders import Ladders, Part, product
from benchmarks.generated.lattice import Basis, Spectra
from benchmarks.generated.outcomes import Outcomes

# A bundle's matrix product costs about as much as multiplying it in, at this many terms.
_MOST_TERMS = 16
_TABLE_COLUMNS = 1024  # at once, which bounds the memory
_CELLS_IN_CACHE = 2**14
_LOG_OF_NOTHING = -70.0


class Mixture(ABC):
    """`cost` is about the nanoseconds that a frequency takes without marks, for one outcome."""

    cost: float

    def __init__(self, book: Book, outcomes: Outcomes) -> None:
        self.book, self.outcomes = book, outcomes

    def transform(self, basis: Basis, marks: list[Mark], outcomes: slice) -> Part:
        """(outcomes, columns), with every mark."""
        ladders = Ladders(self.book, self.outcomes.rest, basis, marks)
        part = self._transform(ladders, marks, outcomes)
        for mark in marks:
            part = part.plus(mark, self.outcomes.amounts(mark.loans)[outcomes, None].astype(float))
        return part

    @abstractmethod
    def _transform(self, ladders: Ladders, marks: list[Mark], outcomes: slice) -> Part: ...


def _blocks(columns: int, most: int) -> list[slice]:
    size = -(-columns // -(-columns // most))
    return [slice(start, min(start + size, columns)) for start in range(0, columns, size)]


def _cost_of_ladders(book: Book) -> float:
    return 12.0 * np.count_nonzero(book.losses) + 12 * len(np.unique(book.losses))


def _gamma_multiples(book: Book) -> Floats:
    """Where a stress fixes a CreditRisk+ sector, its multiple of its mean, and elsewhere NaN."""
    multiples = np.full(len(book.variance), np.nan)
    if (stress := book.stress) and stress.at is not None:
        variance = book.variance[stress.factor]
        quantile = special.gammainccinv(1 / variance, special.ndtr(stress.at))
        multiples[stress.factor] = variance * quantile
    return multiples


class GammaSectors(Mixture):
    """CreditRisk+, whose transform has a closed form. It takes no shorts."""

    def __init__(self, book: Book, outcomes: Outcomes) -> None:
        super().__init__(book, outcomes)
        self.cost = _cost_of_ladders(book) + 100 * len(book.variance)

    def _transform(self, ladders: Ladders, marks: list[Mark], outcomes: slice) -> Part:
        blocks = _blocks(ladders.basis.columns, _TABLE_COLUMNS)
        return Part.joined([self._block(ladders, marks, block) for block in blocks])[None]

    def _block(self, ladders: Ladders, marks: list[Mark], columns: slice) -> Part:
        book, weights = self.book, self.book.sector_weights
        # The last row is for specific risk, a sector that is fixed at 1.
        rates = np.vstack([weights.T, 1 - weights.sum(axis=1)]) * book.pd * book.members
        fixed = np.append(_gamma_multiples(book), 1)[:, None]
        variance = np.append(book.variance, 1)[:, None]
        distinct, place = ladders.alike_in_default()
        defaults = ladders.tables(distinct, [], columns).whole[:, 0]
        loads = mix(np.array([np.bincount(place, row) for row in rates]), defaults - 1)
        is_free, fixed = np.isnan(fixed), np.nan_to_num(fixed)
        free_loads = -variance * loads * is_free
        whole = np.exp((fixed * loads - _log1p(free_loads) / variance).sum(axis=0))
        sectors = whole * np.where(is_free, 1 / (1 + free_loads), fixed)
        marked = {}
        for mark in marks:
            marked[mark] = sum((c * sectors[factor] for factor, c in mark.factors), 0 * whole)
            if mark.loans:
                owners = np.unique(book.obligor[list(mark.loans)])
                weighted = ladders.tables(owners, [mark], columns).marked[mark][:, 0]
                marked[mark] = (mix(rates[:, owners], weighted) * sectors).sum(axis=0)
        return Part(whole, marked)


@dataclass(frozen=True, eq=False)
class _Bundle:
    """Groups of obligors of one sector. Its transform is `chances` @ a table of terms.

    A group is one obligor, with a term for each state, or several with one pd and one loading,
    with a term for each number of defaults. A pool, or an obligor with a linked LGD, stays alone.
    """

    groups: list[tuple[int, ...]]
    chances: Floats


class NormalFactors(Mixture):
    """Given the factors, obligors are independent, and their transforms multiply.

    Obligors that count towards the same marks are kin, and only kin are bundled.
    """

    def __init__(self, book: Book, outcomes: Outcomes, rule: Rule, marks: list[Mark]) -> None:
        super().__init__(book, outcomes)
        self.rule = rule
        self.is_linked = np.isin(np.arange(len(book.pd)), book.obligor[book.follows_pd])
        self.is_alone = self.is_linked | (book.members > 1)
        owners = [set(book.obligor[list(mark.loans)].tolist()) for mark in marks]
        kin: dict[tuple[Mark, ...], list[int]] = defaultdict(list)
        for obligor in np.flatnonzero(outcomes.rest).tolist():
            key = tuple(m for m, own in zip(marks, owners, strict=True) if obligor in own)
            kin[key].append(obligor)
        self.kin = {key: self._bundles(obligors) for key, obligors in kin.items()}
        self.cost = _cost_of_ladders(book) + 20 * len(book.pd)
        self.cost += len(rule.scales) * sum(
            move.size / 8 + 3 * sum(move.shape) for move in rule.moves
        )
        for bundle in (bundle for bundles in self.kin.values() for bundle in bundles):
            first, (rows, terms) = bundle.groups[0][0], bundle.chances.shape
            self.cost += rows * (2 + terms / 8 + 15 * (book.members[first] > 1))
        rows_by_loan = np.array([rule.rows(sector) for sector in book.sector[book.obligor]])
        self.cost += rows_by_loan @ (book.follows_pd * np.where(book.lgd_sd > 0, 300, 20))

    def _bundles(self, obligors: list[int]) -> list[_Bundle]:
        book, bundles = self.book, []
        grades: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for k in obligors:
            if self.is_alone[k]:
                bundles.append(_Bundle([(k,)], flushed(self.rule.chances(k))))
            else:
                grades[book.sector[k], book.pd[k], book.loading[k], k * book.has_rungs] += [k]
        groups = [
            tuple(grade[start : start + _MOST_TERMS - 1])
            for grade in grades.values()
            for start in range(0, len(grade), _MOST_TERMS - 1)
        ]
        open_bundles: dict[int, _Bundle] = {}
        known: dict[tuple[float, ...], Floats] = {}
        for group in sorted(groups, key=len):
            k, sector = group[0], book.sector[group[0]]
            key = (sector, book.loading[k], len(group), *self.rule.barriers[k])
            if key not in known:
                known[key] = self._chances(group)
            bundle, before = _Bundle([group], known[key]), open_bundles.get(sector)
            if before and before.chances.shape[1] * bundle.chances.shape[1] <= _MOST_TERMS:
                pairs = before.chances[:, :, None] * bundle.chances[:, None]
                bundle = _Bundle([*before.groups, group], flushed(pairs.reshape(len(pairs), -1)))
            elif before:
                bundles.append(before)
            open_bundles[sector] = bundle
        return [*bundles, *open_bundles.values()]

    def _chances(self, group: tuple[int, ...]) -> Floats:
        """Of each state, or else that a given set of 0, 1, 2, ... members default."""
        chances = self.rule.chances(group[0])
        if len(group) > 1:
            default, survival = (np.vander(p, len(group) + 1, True) for p in flushed(chances).T)
            chances = default * survival[:, ::-1]
        return flushed(chances)

    def _transform(self, ladders: Ladders, marks: list[Mark], outcomes: slice) -> Part:
        rule, sectors = self.rule, range(self.book.tree.sectors)
        giants = [self.outcomes.chances(rule, sector, outcomes) for sector in sectors]
        linked = {
            k: self._linked(ladders, marks, k) for k in np.flatnonzero(self.is_linked).tolist()
        }
        rows = max(map(rule.rows, range(len(rule.nodes))))
        parts = []
        for columns in _blocks(ladders.basis.columns, _TABLE_COLUMNS):
            tables = self._tables(ladders, marks, columns)
            for block in _blocks(columns.stop - columns.start, max(_CELLS_IN_CACHE // rows, 16)):
                in_default = {k: part[:, columns][:, block] for k, part in linked.items()}
                leaves = [
                    partial(self._in_sector, tables[s], block, in_default, giants[s], s)
                    for s in sectors
                ]
                root = self._given_parent(len(rule.nodes) - 1, leaves, marks)
                parts.append(root.map(lambda spectra: _mix_first(rule.weights, spectra[0])))
        return Part.joined(parts)

    def _linked(self, ladders: Ladders, marks: list[Mark], obligor: int) -> Part:
        """(rows, columns): the obligor's loans whose LGD follows the pd, in default."""

        def part(loan: int) -> Part:
            lgds = self.rule.linked_lgds(loan)
            spectra = partial(ladders.in_default, np.full(len(lgds), loan), lgds)
            own = [mark for mark in marks if loan in mark.loans]
            return Part(spectra(False), dict.fromkeys(own, spectra(True)) if own else {})

        return product(part(k) for k in ladders.loans_of(obligor) if self.book.follows_pd[k])

    def _tables(
        self, ladders: Ladders, marks: list[Mark], columns: slice
    ) -> dict[int, list[list[tuple[_Bundle, Part]]]]:
        """By sector and kin: each bundle with its (terms, columns)."""
        by_sector: dict[int, list[list[tuple[_Bundle, Part]]]] = defaultdict(list)
        for key, bundles in self.kin.items():
            own = [mark for mark in marks if mark in key]
            by_size: dict[int, list[tuple[int, ...]]] = defaultdict(list)
            for group in (group for bundle in bundles for group in bundle.groups):
                by_size[len(group)].append(group)
            terms: dict[tuple[int, ...], Part] = {}
            for size, groups in by_size.items():
                tables = ladders.tables(np.ravel(groups), own, columns)
                if size > 1:
                    tables = _symmetric_sums(tables[:, 0], size)
                terms |= {group: tables[place] for place, group in enumerate(groups)}
            found = defaultdict(list)
            for bundle in bundles:
                table = reduce(_all_pairs, (terms[group] for group in bundle.groups))
                found[self.book.sector[bundle.groups[0][0]]].append((bundle, table))
            for sector, pairs in found.items():
                by_sector[sector].append(pairs)
        return by_sector

    def _in_sector(
        self,
        kin: list[list[tuple[_Bundle, Part]]],
        block: slice,
        linked: dict[int, Part],
        giants: Floats | None,
        sector: int,
    ) -> Part:
        """(nodes, shocks, outcomes, columns)."""

        def by_row(bundle: _Bundle, table: Part) -> Part:
            first, chances, table = bundle.groups[0][0], bundle.chances, table[:, block]
            if not self.is_alone[first]:
                return table.map(partial(mix, chances))
            # Less 1, so that a pool's power keeps the digits of a small pd.
            change = Part(table.whole - 1, table.marked).map(partial(mix, chances))
            if first in linked:
                default = table[:1] * linked[first]
                extra = {m: own - table.marked[m][0] for m, own in default.marked.items()}
                change = Part(
                    change.whole + chances[:, :1] * (default.whole - table.whole[0]),
                    {m: own + chances[:, :1] * extra[m] for m, own in change.marked.items()},
                )
            return _pooled(change, self.book.members[first])

        def parts() -> Iterator[Part]:
            for pairs in kin:
                yield product(by_row(*pair) for pair in pairs)[:, None]
            if giants is not None:
                yield Part(giants[:, :, None])
            elif not kin:
                yield Part(np.ones((self.rule.rows(sector), 1, 1)))

        shocks = len(self.rule.scales)
        return product(parts()).map(lambda s: s.reshape(-1, shocks, *s.shape[1:]))

    def _given_parent(self, factor: int, leaves: list[partial[Part]], marks: list[Mark]) -> Part:
        if children := self.book.tree.children(factor):
            part = product(self._given_parent(child, leaves, marks) for child in children)
        else:
            part = leaves[factor]()
        for mark in marks:
            if coefficient := dict(mark.factors).get(factor):
                part = part.plus(mark, coefficient * self.rule.nodes[factor][:, None, None, None])
        return part.map(partial(_mix_first, self.rule.moves[factor]))


def _symmetric_sums(defaults: Part, size: int) -> Part:
    """For each run of `size` obligors, the sums over all sets of 0, 1, 2, ... that default."""
    members = defaults.map(lambda spectra: spectra.reshape(-1, size, spectra.shape[-1]))
    sums = members.map(lambda s: np.zeros((len(s), size + 1, s.shape[-1]), s.dtype))
    sums.whole[:, 0] = 1
    for done in range(1, size + 1):
        more = sums[:, :done] * members[:, done - 1 : done]
        sums.whole[:, 1 : done + 1] += more.whole
        for mark, own in more.marked.items():
            sums.marked[mark][:, 1 : done + 1] += own
    return sums


def _all_pairs(first: Part, second: Part) -> Part:
    return (first[:, None] * second).map(lambda spectra: spectra.reshape(-1, spectra.shape[-1]))


def _pooled(change: Part, members: int) -> Part:
    """Of so many independent obligors, each with the transform 1 + `change`."""
    step = change.whole
    if members == 1:
        return Part(1 + step, change.marked)
    # Of a large pool's transform, most is too small to matter.
    matters = step.real * (2 + step.real) + step.imag**2 > np.expm1(2 * _LOG_OF_NOTHING / members)
    others = np.zeros_like(step)
    others[matters] = np.exp((members - 1) * _log1p(step[matters]))
    marked = {mark: members * own * others for mark, own in change.marked.items()}
    return Part(others + others * step, marked)


def _log1p(values: Spectra) -> Spectra:
    """NumPy's complex log1p loses the digits of a small argument."""
    if not np.iscomplexobj(values):
        return np.asarray(np.log1p(np.maximum(values, -1 + 1e-16)))
    real, imaginary = values.real, values.imag
    square = np.maximum(real * (2 + real) + imaginary**2, -1 + 1e-16)
    return np.asarray(np.log1p(square) / 2 + 1j * np.arctan2(imaginary, 1 + real))


def mix(weights: Floats, spectra: Spectra) -> Spectra:
    """The matrix product, in real arithmetic."""
    return (weights @ spectra.view(np.float64)).view(spectra.dtype)


def _mix_first(weights: Floats, spectra: Spectra) -> Spectra:
    flat = np.ascontiguousarray(spectra).reshape(len(spectra), -1)
    return mix(weights, flat).reshape(*weights.shape[:-1], *spectra.shape[1:])
