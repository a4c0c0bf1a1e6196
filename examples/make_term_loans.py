"""Write the synthetic term loans beside this script: python examples/make_term_loans.py"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
AS_OF = pd.Timestamp("2026-12-31")
RATINGS = {"A": 0.15, "BBB": 0.4, "BB": 0.33, "B": 0.12}  # with their shares of the loans
SECTORS = ("Consumer", "Energy", "Industry", "Property")
# Each rating's spread over the risk-free rate, and how much that grows with each further year.
SPREADS = {"AAA": (0.004, 0.0002), "AA": (0.006, 0.0003), "A": (0.009, 0.0005)}
SPREADS |= {"BBB": (0.015, 0.0008), "BB": (0.03, 0.001), "B": (0.05, 0.0), "CCC": (0.12, -0.004)}
_RISK_FREE = 0.03


def term_loans(size: int = 250) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    rating = rng.choice(list(RATINGS), size, p=list(RATINGS.values()))
    spread = np.array([SPREADS[each][0] for each in rating])
    days = pd.to_timedelta(rng.integers(60, 3650, size), unit="D")
    return pd.DataFrame(
        {
            "id": [f"T{number:03}" for number in range(1, size + 1)],
            "sector": rng.choice(SECTORS, size),
            "rating": rating,
            "exposure": 1000 * np.ceil(rng.lognormal(6.5, 0.7, size)).astype(int),
            "lgd": 0.45,
            "maturity": (AS_OF + days).strftime("%Y-%m-%d"),
            "amortisation": rng.choice(["bullet", "linear", "annuity"], size),
            "coupon": (_RISK_FREE + spread + rng.uniform(0, 0.01, size)).round(4),
            "frequency": rng.choice([1, 2, 4], size),
        }
    )


def curves() -> pd.DataFrame:
    years = np.array([1, 2, 3, 5, 10])
    rates = [_RISK_FREE + first + slope * (years - 1) for first, slope in SPREADS.values()]
    table = pd.DataFrame(rates, columns=years).round(4)
    table.insert(0, "rating", list(SPREADS))
    return table


def example_files() -> dict[str, str]:
    tables = {"term_loans.csv": term_loans(), "curves.csv": curves()}
    return {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}


if __name__ == "__main__":
    for name, text in example_files().items():
        (FOLDER / name).write_bytes(text.encode())
