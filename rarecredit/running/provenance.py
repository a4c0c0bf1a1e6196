"""What run.json says about how results came about. It names files as the config does."""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.choices import Choice
from rarecredit.config.document import Config, Experiment
from rarecredit.config.paths import seen_from, with_files
from rarecredit.cores import usable_cores
from rarecredit.files import file_hash
from rarecredit.grid.cell import code_version
from rarecredit.grid.planning import Grid
from rarecredit.portfolio.loan_frame import FRAME_NAME
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.version import __version__


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("numba", "numpy", "scipy", "pandas")}


def provenance(grid: Grid, config_folder: Path | None = None) -> dict[str, Any]:
    """`config_folder` is where the config is about to be saved, if it has no file yet."""
    config = grid.config

    def named(file: str) -> str:
        return file if config_folder is None else seen_from(config_folder, config.base / file)

    seeds = sorted({seed for experiment in config.experiments for seed in experiment.seeds})
    if config.study:
        seeds = [config.study.seed]
    libraries = dict(_library_versions())
    revisions = {cell.job.method.name: cell.job.method.revision for cell in grid.cells}
    return {
        "name": config.name,
        "title": config.title,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "config": _portable(with_files(config.document, named)),
        "resolved": _portable(with_files(_resolved(config), named)),
        "seed": seeds[0] if len(seeds) == 1 else seeds,
        "inputs": {
            named(_as_written(path, config.base)): file_hash(path)
            for path in sorted(grid.inputs)
            if path.is_file()
        },
        "versions": {
            "rarecredit": __version__,
            "code": code_version(),
            "python": platform.python_version(),
            **libraries,
            **{f"method {name}": revision[:32] for name, revision in revisions.items() if revision},
        },
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "cores": usable_cores(),
        },
    }


def _as_written(path: Path, base: Path) -> str:
    return (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()


def _portable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _portable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_portable(item) for item in value]
    if isinstance(value, Portfolio):
        return {"name": value.name, "loans": len(value), "sha256": value.digest}
    if isinstance(value, pd.DataFrame):
        return {"name": FRAME_NAME, "rows": len(value), "columns": list(map(str, value.columns))}
    return value


def _resolved(config: Config) -> list[dict[str, Any]]:
    """Each experiment with its axes written out and its defaults filled in."""
    if config.study:
        return [{"study": config.study.study.model_dump(mode="json"), "seed": config.study.seed}]
    return [_resolved_experiment(experiment) for experiment in config.experiments]


def _resolved_experiment(experiment: Experiment) -> dict[str, Any]:
    def block(choice: Choice[Any]) -> Any:
        return choice.spec if isinstance(choice.spec, Portfolio) else dict(choice.values)

    return {
        "portfolio": [block(choice) for choice in experiment.portfolios],
        "model": [block(choice) for choice in experiment.models],
        "method": [
            {"name": entry.method.name, "label": entry.label, "sorting": entry.sorting}
            | block(entry.method)
            | vars(entry.effort)
            for entry in experiment.methods
        ],
        "seed": experiment.seeds,
        **experiment.targets.model_dump(),
    }
