"""Error, coverage and interval width of components, against the budget."""

from tests.support import graphs
from tests.support.accuracy import measure

SEEDS = 100


def streams():
    for name in ("email-Enron.txt", "ca-CondMat.txt") if graphs.PUBLIC.exists() else ():
        yield name, graphs.public_edges(name)
    yield "small clusters, in order", graphs.clusters(2_000_000)
    yield "small clusters, shuffled", graphs.shuffled(graphs.clusters(2_000_000))
    yield "power law", graphs.power_law(2_000_000)
    yield "paths of 8, worst order", graphs.paths(2_000_000, 8)


def report(folder):
    print(f"{SEEDS} seeds: bytes a vertex, median error, coverage of the 95% interval, widest interval")
    for name, edges in streams():
        answers = graphs.truth(edges)
        for budget in (4, 1):
            found = measure("components", edges, answers, budget, SEEDS)
            figures = f"{budget} B {found.median_error:7.2%} {found.coverage:5.0%} {found.widest:6.3f}n"
            print(f"{name:26} n={answers['vertices']:<9,} {figures}")
