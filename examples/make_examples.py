"""Write the synthetic example files beside this script: python examples/make_examples.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

FOLDER = Path(__file__).parent
SEED = 1

# Each rating's pd, and its share of the obligors.
RATINGS = {
    "AA": (0.0003, 0.04),
    "A": (0.0007, 0.14),
    "BBB": (0.0025, 0.33),
    "BB": (0.01, 0.30),
    "B": (0.045, 0.16),
    "CCC": (0.2, 0.03),
}
# Each sector's correlation with the economy, and its share of the obligors.
SECTORS = {
    "Construction": (0.85, 0.12),
    "Energy": (0.6, 0.08),
    "Health care": (0.55, 0.10),
    "Manufacturing": (0.9, 0.24),
    "Real estate": (0.8, 0.18),
    "Retail": (0.8, 0.17),
    "Transport": (0.75, 0.11),
}
# The mean and standard deviation of the LGD, and the share of the loans.
COLLATERAL = {
    "Property": (0.25, 0.15, 0.35),
    "Equipment": (0.4, 0.2, 0.25),
    "None": (0.6, 0.25, 0.4),
}
REGIONS = ("North", "East", "South", "West")
HISTORY_COHORTS = {"BBB": 900, "BB": 600, "B": 500, "CCC": 80}
HISTORY_SIGMA = 0.25
SECTOR_COHORTS = {"BB": 1500, "B": 800}


def loan_book(rng: np.random.Generator, obligors: int = 600) -> pd.DataFrame:
    loans = []
    for number in range(1, obligors + 1):
        rating = rng.choice(list(RATINGS), p=[share for _, share in RATINGS.values()])
        sector = rng.choice(list(SECTORS), p=[share for _, share in SECTORS.values()])
        region, default_probability = rng.choice(REGIONS), RATINGS[rating][0]
        # Banks lend more to the better names.
        size = rng.lognormal(np.log(600_000) - 0.15 * np.log(default_probability / 0.01), 1.0)
        for _ in range(rng.geometric(0.6)):
            collateral = rng.choice(list(COLLATERAL), p=[c[2] for c in COLLATERAL.values()])
            loans.append(
                {
                    "obligor": f"Company {number:03}",
                    "sector": sector,
                    "region": region,
                    "rating": rating,
                    "collateral": collateral,
                    "exposure": round(size * rng.lognormal(0, 0.5)),
                    "pd": default_probability,
                    "lgd": COLLATERAL[collateral][0],
                    "lgd_sd": COLLATERAL[collateral][1],
                }
            )
    ids = pd.Index([f"L{number:04}" for number in range(1, len(loans) + 1)], name="id")
    book = pd.DataFrame(loans, index=ids).reset_index()
    return book.assign(margin=margins(rng, book))


def margins(rng: np.random.Generator, book: pd.DataFrame) -> pd.Series:
    """Prices that follow the expected loss and the rating, but take no heed of size or sector."""
    premium = 0.09 * np.sqrt(book["pd"] * book["lgd"]) * rng.lognormal(0, 0.35, len(book))
    return (book["pd"] * book["lgd"] + premium).round(4)


def sector_matrix() -> pd.DataFrame:
    economy = np.array([correlation for correlation, _ in SECTORS.values()])
    matrix = np.outer(economy, economy).round(2)
    np.fill_diagonal(matrix, 1)
    names = pd.Index(list(SECTORS), name="sector")
    return pd.DataFrame(matrix, index=names, columns=list(SECTORS)).reset_index()


def sector_risk() -> pd.DataFrame:
    """A sector that follows the economy closely has the higher asset correlation."""
    rows = [(name, round(0.25 * economy**2, 2)) for name, (economy, _) in SECTORS.items()]
    return pd.DataFrame(rows, columns=["sector", "asset_correlation"])


def stressed_ratings() -> pd.DataFrame:
    stressed = [(rating, round(1.5 * pd, 6)) for rating, (pd, _) in RATINGS.items()]
    return pd.DataFrame(stressed, columns=["rating", "pd"])


def history(rng: np.random.Generator) -> pd.DataFrame:
    """From a probit-normal mixture in which the groups share each year's factor."""
    rows = []
    for year in range(2001, 2026):
        factor = rng.standard_normal()
        for group, size in HISTORY_COHORTS.items():
            mu = special.ndtri(RATINGS[group][0]) * np.hypot(1, HISTORY_SIGMA)
            obligors = rng.poisson(size)
            defaults = rng.binomial(obligors, special.ndtr(mu + HISTORY_SIGMA * factor))
            rows.append((year, group, obligors, defaults))
    return pd.DataFrame(rows, columns=["year", "group", "obligors", "defaults"])


def sector_history(rng: np.random.Generator) -> pd.DataFrame:
    """From the Gaussian model of sectors.csv and sector_risk.csv."""
    matrix = sector_matrix().set_index("sector").to_numpy()
    asset_correlations = sector_risk()["asset_correlation"]
    rows = []
    for year in range(2001, 2026):
        factors = np.linalg.cholesky(matrix) @ rng.standard_normal(len(SECTORS))
        for sector, factor, share in zip(SECTORS, factors, asset_correlations, strict=True):
            for rating, size in SECTOR_COHORTS.items():
                distance = special.ndtri(RATINGS[rating][0]) - np.sqrt(share) * factor
                obligors = rng.poisson(size)
                defaults = rng.binomial(obligors, special.ndtr(distance / np.sqrt(1 - share)))
                rows.append((year, sector, rating, obligors, defaults))
    return pd.DataFrame(rows, columns=["year", "sector", "rating", "obligors", "defaults"])


def example_files() -> dict[str, str]:
    for_loans, for_history, for_sectors = np.random.default_rng(SEED).spawn(3)
    tables = {
        "loans.csv": loan_book(for_loans),
        "sectors.csv": sector_matrix(),
        "sector_risk.csv": sector_risk(),
        "stressed_ratings.csv": stressed_ratings(),
        "history.csv": history(for_history),
        "sector_history.csv": sector_history(for_sectors),
    }
    return {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}


if __name__ == "__main__":
    for name, text in example_files().items():
        (FOLDER / name).write_bytes(text.encode())
