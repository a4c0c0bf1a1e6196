"""VaR, ES and every loan's share of them, for one normal factor and beta LGDs.

A plain damped Fourier series on an even grid of the factor, which shares no code with the package.
"""

import numpy as np
from scipy import optimize, special


def split(loans, correlation, level, period, terms=128, nodes=96, lgd_nodes=32):
    """`loans` has the columns of examples/loans.csv. `period` is about three times VaR."""
    s = (18 + 2j * np.pi * np.arange(terms)) / period
    # Tapering the last terms sums a series that converges slowly.
    weights = 2 / period * np.exp(-30 * (np.arange(terms) / terms) ** 8)
    weights[0] /= 2
    plain, weighted = _loan_transforms(loans, s, lgd_nodes)
    _, first, owner = np.unique(loans["obligor"], return_index=True, return_inverse=True)
    in_default = np.ones((len(first), terms), complex)
    np.multiply.at(in_default, owner, plain)

    barrier, rho = special.ndtri(loans["pd"].to_numpy()[first]), np.asarray(correlation)[first]
    factor = np.linspace(-7.5, 6, nodes)
    chances = np.exp(-(factor**2) / 2) / np.exp(-(factor**2) / 2).sum()
    whole, others, pds = np.zeros(terms, complex), np.zeros_like(in_default), 0
    for z, chance in zip(factor, chances, strict=True):
        pd = special.ndtr((barrier - np.sqrt(rho) * z) / np.sqrt(1 - rho))[:, None]
        each = 1 + pd * (in_default - 1)
        product = chance * each.prod(axis=0)
        whole, others, pds = whole + product, others + pd * product / each, pds + chance * pd
    by_loan = weighted / plain * (in_default * others)[owner]  # E[L_k exp(-sL)]
    means = pds[owner, 0] * (loans["exposure"] * loans["lgd"]).to_numpy()

    def inverse(transform, loss):
        return (transform @ (weights * np.exp(s * loss))).real

    var = optimize.brentq(
        lambda loss: inverse((1 - whole) / s, loss) - (1 - level), period / 10, period / 2
    )
    es_shares = inverse((means[:, None] - by_loan) / s, var) / (1 - level)
    return var, es_shares.sum(), inverse(by_loan, var) / inverse(whole, var), es_shares


def _loan_transforms(loans, s, nodes):
    """E[exp(-s loss)] and E[loss exp(-s loss)] given default, by Gauss-Jacobi rules."""
    plain, weighted = np.empty((2, len(loans), len(s)), complex)
    for (mean, sd), rows in loans.groupby(["lgd", "lgd_sd"]).indices.items():
        size = mean * (1 - mean) / sd**2 - 1
        points, chances = special.roots_jacobi(nodes, (1 - mean) * size - 1, mean * size - 1)
        for row in rows:
            losses = loans["exposure"].iloc[row] * (1 + points) / 2
            waves = np.exp(-np.outer(s, losses)) * (chances / chances.sum())
            plain[row], weighted[row] = waves.sum(axis=1), waves @ losses
    return plain, weighted
