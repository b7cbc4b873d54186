"""Which edge of the model's region a posterior leans on, and in which parameters."""

from collections.abc import Iterable, Mapping
from typing import Annotated, NamedTuple

import numpy as np

from hcest.arrays import NumpyArray
from hcest.posterior.posterior import Posterior
from hcest.samplers.edges import Probes, scatter, tangent_planes
from hcest.status import Status
from hcest.target import Points

PROBES = 1024
# The share of probes beyond an edge is 8% for an exponential density that peaks at it, 5% for a
# half normal, and this for a normal that is cut 1.7 standard deviations from its mean.
LEANING = 0.01
# A parameter is named if its spread towards the edge is this share of the largest.
NAMED_LOADING = 0.2

EDGES = {
    Status.NO_STEADY_STATE: "existence of a steady state",
    Status.INDETERMINATE: "determinacy",
    Status.NO_STABLE_SOLUTION: "stability",
    Status.NONSTATIONARY_STATES: "stability",
    Status.OUTSIDE_PRIOR: "the prior's support",
}


def edge_name(status: int) -> str:
    """The words that follow "the edge of", given the status of the points beyond it."""
    return EDGES.get(Status(int(status)), "the region with a likelihood")


class Edge(NamedTuple):
    name: str
    parameters: list[str]


class Surroundings(NamedTuple):
    """Probes near a run's draws. Those that `failed` have no density under the sampler's filter."""

    probes: Probes
    failed: Annotated[NumpyArray, "point"]


def surroundings(posterior: Posterior, positions: Points) -> Surroundings:
    flat = positions.reshape(-1, positions.shape[-1])
    probes = scatter(posterior.target, flat, PROBES, np.random.default_rng(0))
    return Surroundings(probes, ~np.isfinite(np.add(*posterior.target.terms_at(probes.points))))


def leaned_on(posterior: Posterior, near: Surroundings) -> list[Edge]:
    """The edges beside which an appreciable part of the draws lies, whatever the sampler."""
    target, (probes, failed) = posterior.target, near
    beyond = np.full(PROBES, "", object)
    if failed.any():
        statuses = posterior.describe(probes.points[failed]).point.status
        beyond[failed] = [edge_name(status) if status != Status.OK else "" for status in statuses]
    edges = []
    for name in sorted(set(beyond.tolist()) - {""}):
        if np.mean(beyond == name) >= LEANING:
            normals = tangent_planes(target, probes.take(beyond == name))[:, :-1]
            loadings = np.abs(normals) * np.linalg.norm(probes.root, axis=1)
            named = (loadings > NAMED_LOADING * loadings.max(axis=1, keepdims=True)).any(axis=0)
            edges.append(Edge(name, [target.names[i] for i in np.flatnonzero(named)]))
    return edges


def in_parameters(names: Iterable[str], labels: Mapping[str, str]) -> str:
    """The phrase " in phi (Response to inflation), rho", which is empty if there are no names."""
    listed = ", ".join(f"{name} ({labels[name]})" if name in labels else name for name in names)
    return f" in {listed}" if listed else ""
