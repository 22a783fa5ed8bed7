"""What edgegauge is measured against. Each runs as a process of its own: peers.py NAME ARGUMENT..."""

import sys


def pyarrow_scipy(path):
    """Ids index the matrix directly, which is the fastest use of SciPy and needs small integer ids."""
    import numpy as np
    from pyarrow import csv
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    table = csv.read_csv(path, csv.ReadOptions(column_names=["u", "v"]), csv.ParseOptions(delimiter=" "))
    u, v = table["u"].to_numpy(), table["v"].to_numpy()
    size = max(u.max(), v.max()) + 1
    seen = np.zeros(size, bool)
    seen[u] = seen[v] = True
    count, _ = connected_components(coo_array((np.ones(len(u), bool), (u, v)), (size, size)), directed=False)
    return count - (size - seen.sum())


def networkit_dynamic(path):
    """Every id up to the highest must have an edge in the end."""
    import networkit
    import numpy as np

    events = np.loadtxt(path, np.int64)
    graph = networkit.Graph(int(events[:, :2].max()) + 1)
    components = networkit.components.DynConnectedComponents(graph)
    components.run()
    kinds, event = networkit.dynamics.GraphEventType, networkit.dynamics.GraphEvent
    for u, v, sign in events.tolist():
        (graph.addEdge if sign > 0 else graph.removeEdge)(u, v)
        components.update(event(kinds.EDGE_ADDITION if sign > 0 else kinds.EDGE_REMOVAL, u, v, 1))
    return components.numberOfComponents()


def json_loop(path):
    import json

    count = 0
    with open(path) as lines:
        for line in lines:
            json.loads(line)
            count += 1
    return count


def aiokafka_loop(servers, topic, messages):
    import asyncio

    from aiokafka import AIOKafkaConsumer

    async def count():
        seen = 0
        async with AIOKafkaConsumer(
            topic, bootstrap_servers=servers, auto_offset_reset="earliest"
        ) as consumer:
            while seen < int(messages):
                seen += sum(map(len, (await consumer.getmany(timeout_ms=100, max_records=500)).values()))
        return seen

    return asyncio.run(count())


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*sys.argv[2:]))
