"""The plots of docs/accuracy.md."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from tests.benchmarks.accuracy_trials import AGM_SCALE, BUDGETS_KIB, CLAIM, LEAST, OTHER_CLAIMS
from tests.support.truth import EDITS

PANELS = [
    *((metric, "clusters") for metric in ("vertices", "components", "mst-weight", "caro-wei", "matching")),
    ("maximal-matching", "clusters"),
    ("discs", "clusters"),
    ("independent-set", "tree"),
    ("bipartite", "ring and triangles"),
]
FLOOR = 0.0003  # smaller errors are drawn here
PERCENT = FuncFormatter(lambda share, _: f"{100 * share:g}%")
MARKERS = "os^vDP*X"


def draw(cells, folder):
    folder.mkdir(exist_ok=True)
    for name, figure in (("error", _errors(cells)), ("coverage", _coverage(cells))):
        figure.savefig(folder / f"accuracy-{name}.png", dpi=90, metadata={"Software": None})


def _errors(cells):
    figure = Figure((11, 10), layout="constrained")
    drawn = [cell for cell in cells if cell.order.startswith(("random", "arrivals"))]
    for axes, (metric, graph) in zip(figure.subplots(3, 3).flat, PANELS, strict=True):
        lines = _grouped([cell for cell in drawn if (cell.metric, cell.graph) == (metric, graph)])
        lines.pop("caraway-online", None)  # the same line as caraway
        for marker, (method, line) in zip(MARKERS, lines.items(), strict=False):
            line = [cell for cell in line if cell.order == line[0].order]  # one kind of stream
            scale = AGM_SCALE if method == "agm" else 1
            budgets = [cell.budget_kib / scale for cell in line]
            errors = [max(FLOOR, cell.undecided if cell.error is None else cell.error) for cell in line]
            label = method + f", {scale} times the budget" * (scale > 1)
            axes.loglog(budgets, errors, marker=marker, markersize=5, label=label)
        axes.set_title(f"{metric}, {graph}" + ": share undecided" * (metric in EDITS), fontsize=10)
        axes.set_xticks(BUDGETS_KIB, map(str, BUDGETS_KIB))
        axes.set_yticks([0.001, 0.01, 0.1, 1])
        axes.set(xlim=(14, 165), ylim=(FLOOR * 0.8, 1.5))
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(PERCENT)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.1))
    figure.supxlabel("budget, KiB")
    figure.supylabel("median error")
    return figure


def _coverage(cells):
    figure, methods = Figure((10, 5), layout="constrained"), _grouped(cells)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    for row, some in enumerate(methods.values()):
        spread = np.random.default_rng(0).uniform(-0.25, 0.25, len(some))
        left.plot([cell.held for cell in some], row + spread, ".", color="C0", alpha=0.4)
    left.axvline(CLAIM, color="black", linewidth=1)
    left.axvline(LEAST, color="C3", linewidth=1, linestyle="--")
    left.set_yticks(range(len(methods)), methods)
    left.invert_yaxis()
    left.set(title="95% intervals: a dot for each cell", xlabel="held")

    claims = sorted([CLAIM, *OTHER_CLAIMS])
    numbers = [cell for cell in cells if cell.held_at and cell.error is not None]
    for cell in numbers:
        held = [cell.held_at.get(str(claim), cell.held) for claim in claims]
        right.plot(claims, held, color="C0", alpha=0.2, linewidth=1)
    right.plot([0.45, 1], [0.45, 1], color="black", linewidth=1)
    right.set(title="Other claims: a line for each cell", xlabel="claimed", ylabel="held")
    for axis in (left.xaxis, right.xaxis, right.yaxis):
        axis.set_major_formatter(PERCENT)
    return figure


def _grouped(cells):
    methods = {}
    for cell in cells:
        methods.setdefault(cell.method, []).append(cell)
    return methods
