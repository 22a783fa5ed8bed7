from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from connectors.batch import Batch
from connectors.files.shuffle import Shuffler
from tests.support import graphs
from tests.support.decoding import decode


def shuffled(edges, memory_bytes, seed):
    with Shuffler(memory_bytes, seed, Path()) as shuffler:
        for part in np.array_split(np.uint64(edges), 30):
            shuffler.add(Batch(*part.T))
        return [
            tuple(sorted(edge)) for batch in shuffler.batches() for edge in zip(batch.u, batch.v, strict=True)
        ]


def test_every_order_is_as_likely():
    orders = Counter(tuple(shuffled([[0, 1], [1, 2], [2, 3], [0, 2]], 1 << 20, seed)) for seed in range(720))
    assert len(orders) == 24
    assert stats.chisquare(list(orders.values())).pvalue > 0.001


def test_the_order_does_not_depend_on_the_memory_and_repeats_go():
    edges = np.concatenate([graphs.uniform(300, 20_000), [[5, 6]] * 5000])
    in_memory = shuffled(edges, 1 << 30, 1)
    assert sorted(in_memory) == sorted(set(map(tuple, np.sort(edges, axis=1).tolist())))
    assert shuffled(edges, 20_000, 1) == in_memory


@pytest.mark.parametrize("name", ["out.txt", "out.csv", "out.jsonl", "out.packed", "in.csv"])
def test_ids_and_the_lightest_weights_survive(edgegauge, name):
    rows = [f'"New {n}, x",#{n % 7},{n}.5' for n in range(6000)]
    rows += ['"#0","New 0, x",0.25', "007,,", '"a ""b""",5,2']
    Path("in.csv").write_text("\n".join(["source,target,weight", *rows]))
    before = decode(Path("in.csv").read_bytes())
    assert edgegauge("shuffle", "in.csv", "--out", name, "--memory", "1MiB").status == 0
    after = decode(Path(name).read_bytes())
    expected = dict(zip(map(frozenset, before.edges), before.weights, strict=True))
    assert dict(zip(map(frozenset, after.edges), after.weights, strict=True)) == expected
    assert (len(after.edges), after.rejects) == (6002, [])
    assert after.edges[:50] != before.edges[:50]


def test_a_bad_record_leaves_the_output_as_it_was(edgegauge):
    Path("in").write_text("1 2\n3\n")
    Path("out").write_text("kept")
    assert "line 2" in edgegauge("shuffle", "in", "--out", "out").error()
    assert sorted(path.read_text() for path in Path().iterdir()) == ["1 2\n3\n", "kept"]
    assert edgegauge("shuffle", "in", "--out", "-", "--on-error", "skip").out == b"1 2\n"
