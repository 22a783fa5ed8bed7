"""Error against budget, and measured against claimed coverage, for every method or those named:

python -m tests.benchmarks.accuracy [METHOD...]
"""

import json
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

from processor.estimators.registry import ESTIMATORS
from tests.benchmarks.accuracy_trials import LEAST, SEEDS, Cell, trials
from tests.support import graphs

ROOT = Path(__file__).parents[2]
SAVED, IMAGES = ROOT / "build" / "accuracy", ROOT / "docs" / "images"
METHODS = [*dict.fromkeys(estimator.method for estimator in ESTIMATORS)]
HEADER = "| method | cells | run on | held, mean | held, least | its cell |"


def measured(method):
    estimators = [estimator for estimator in ESTIMATORS if estimator.method == method]
    cells = [cell for estimator in estimators for trial in trials(estimator) for cell in trial.cells()]
    SAVED.mkdir(parents=True, exist_ok=True)
    (SAVED / f"{method}.json").write_text(json.dumps([*map(asdict, cells)]))
    return cells


def saved(method):
    return [Cell(**fields) for fields in json.loads((SAVED / f"{method}.json").read_text())]


def place(cell):
    return f"{cell.metric}, {cell.graph}, {cell.order}, {cell.budget_kib} KiB"


def row(cells):
    worst, run_on = min(cells, key=lambda cell: cell.held), sum(cell.seeds > SEEDS for cell in cells)
    held = f"{np.mean([cell.held for cell in cells]):.1%} | {worst.held:.1%}"
    return f"| `{worst.method}` | {len(cells)} | {run_on} | {held} | {place(worst) * (worst.held < 1)} |"


def report(folder=None, methods=METHODS):
    """Fails if a cell is short. The plots take the methods that were not named from their last run."""
    print(HEADER, "| --- " * 6 + "|", sep="\n")
    short = []
    for method in methods:
        cells = measured(method)
        print(row(cells), flush=True)
        short += [cell for cell in cells if cell.held < LEAST]
    if graphs.PUBLIC.exists() and all((SAVED / f"{method}.json").exists() for method in METHODS):
        from tests.benchmarks.accuracy_plots import draw

        draw([cell for method in METHODS for cell in saved(method)], IMAGES)
    if short:
        sys.exit("\n".join(f"{cell.method} held only {cell.held:.1%}: {place(cell)}" for cell in short))


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in METHODS]:
        sys.exit(f"there is no method {unknown[0]!r}; the methods are {', '.join(METHODS)}")
    report(methods=sys.argv[1:] or METHODS)
