"""Each kernel against the same algorithm elsewhere, on one core."""

import numpy as np

from benchmarks import baselines
from benchmarks.measure import glasserman_li, tail, target, timed
from rarecredit.arrays import Floats
from rarecredit.measures.records import Estimate
from rarecredit.methods.factors.modes import find_modes
from rarecredit.models.latent import LatentModel


def _compare(name: str, ours: Estimate, theirs: tuple[Floats, float], least: float) -> None:
    """Both estimates are shown, so that a fast wrong answer would be seen."""
    scores, seconds = theirs
    each, their_each = ours.cpu_seconds / (ours.replications or 1), seconds / len(scores)
    print(f"{name}: ours {ours.estimate:.3e} +- {ours.std_error:.1e}, {each * 1e6:,.1f} us each;")
    error = scores.std() / np.sqrt(len(scores))
    print(f"  theirs {scores.mean():.3e} +- {error:.1e}, {their_each * 1e6:,.1f} us each")
    target(f"  {name}, times faster", their_each / each, least=least)


def main() -> None:
    from creditriskengine.portfolio.copula import simulate_multi_factor

    independent, gaussian = glasserman_li("independent"), glasserman_li("gaussian")
    assert isinstance(gaussian, LatentModel)
    book = gaussian.portfolio
    _compare(
        "zv_hybrid against NumPy",
        tail(independent, "zv_hybrid", 440, 100_000),
        timed(lambda: baselines.zv_hybrid(book, 440, 10_000, 1)),
        least=50,
    )

    def peer() -> Floats:
        arrays = book.pd, book.lgd, book.exposure, book.loadings
        losses = [simulate_multi_factor(*arrays, 2000, seed) for seed in range(50)]
        return (np.concatenate(losses) >= 2361).astype(float)

    crude = tail(gaussian, "crude", 2361, 1_000_000)
    _compare("crude against creditriskengine", crude, timed(peer), least=5)
    shift = find_modes(gaussian, 2361).points[0]
    _compare(
        "two_step against NumPy",
        tail(gaussian, "two_step", 2361, 131_072),
        timed(lambda: baselines.two_step(book, 2361, shift, 65_536, 1)),
        least=3,
    )
    _compare(
        "splitting against NumPy",
        tail(gaussian, "splitting", 2361, 10),
        timed(lambda: baselines.splitting(book, 2361, 10, 1)),
        least=2,
    )
