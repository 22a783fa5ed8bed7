"""Every estimator. For each metric, the planner prefers them in this order."""

from processor.estimators.base import Estimator
from processor.estimators.carowei.arrival import CarawayArrival
from processor.estimators.carowei.caraway import Caraway, CarawayOnline
from processor.estimators.carowei.hubs import CarawayHubs
from processor.estimators.components.agm import Agm
from processor.estimators.components.canonical_bfs import CanonicalBfs
from processor.estimators.components.fragments import Fragments
from processor.estimators.counts.distinct import EdgeCount, VertexCount
from processor.estimators.counts.dynamic import LiveEdgeCount, LiveVertexCount
from processor.estimators.degrees.sample import DegreeSample
from processor.estimators.discs.multipass import Multipass, MultipassWeight
from processor.estimators.discs.one_pass import Canonical, Inversion
from processor.estimators.discs.verified import Verified
from processor.estimators.optima.bounds import Bounds
from processor.estimators.optima.forest import ForestOnePass, ForestTwoPasses
from processor.estimators.optima.greedy import Greedy
from processor.estimators.ordered import order_checked
from processor.estimators.properties.bipartite import Bipartite
from processor.estimators.sampling.vertex_sample import VertexSample
from processor.estimators.weight.forest_weight import (
    AgmWeight,
    CanonicalBfsWeight,
    FragmentsWeight,
    VertexSampleWeight,
)

ESTIMATORS: tuple[type[Estimator], ...] = (
    VertexCount,
    LiveVertexCount,
    EdgeCount,
    LiveEdgeCount,
    Fragments,
    VertexSample,
    Agm,
    FragmentsWeight,
    VertexSampleWeight,
    AgmWeight,
    Bipartite,
    ForestTwoPasses,
    ForestOnePass,
    DegreeSample,
    Caraway,
    CarawayOnline,
    CarawayHubs,
    order_checked(CarawayArrival),
    Bounds,
    Greedy,
    Multipass,
    MultipassWeight,
    order_checked(CanonicalBfs),
    order_checked(CanonicalBfsWeight),
    order_checked(Inversion),
    order_checked(Verified),
    order_checked(Canonical),
)

BY_NAME = {estimator.name: estimator for estimator in ESTIMATORS}
METRICS = tuple(dict.fromkeys(metric for estimator in ESTIMATORS for metric in estimator.metrics))
