"""Error, coverage and interval width, against the budget."""

from tests.support import graphs
from tests.support.accuracy import measure
from tests.support.events import Events

SEEDS = 100


def streams():
    for name in ("email-Enron.txt", "ca-CondMat.txt") if graphs.PUBLIC.exists() else ():
        yield name, graphs.public_edges(name)
    yield "small clusters, in order", graphs.clusters(2_000_000)
    yield "small clusters, shuffled", graphs.shuffled(graphs.clusters(2_000_000))
    yield "power law", graphs.power_law(2_000_000)
    yield "paths of 8, worst order", graphs.paths(2_000_000, 8)


def show(metric, name, stream, answers, budgets):
    for budget in budgets:
        found = measure(metric, stream, answers, budget, SEEDS)
        figures = f"{budget} B {found.median_error:7.2%} {found.coverage:5.0%} {found.widest:6.3f}n"
        print(f"{metric:11} {name:26} n={answers['vertices']:<9,} {figures}", flush=True)


def report(folder):
    print(f"{SEEDS} seeds: bytes a vertex, median error, coverage of the 95% interval, widest interval")
    for name, edges in streams():
        show("components", name, edges, graphs.truth(edges), (4, 1))
    edges = graphs.shuffled(graphs.clusters(1_000_000))
    show(
        "components", "clusters, with deletions", Events.of(edges).with_noise(0.5), graphs.truth(edges), (8,)
    )
    if graphs.PUBLIC.exists():
        show("mst-weight", "he191.gr, weights 1 to 4", *graphs.weighted_he191(), (4,))
