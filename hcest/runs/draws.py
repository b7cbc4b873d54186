"""From positions to the quantities that a fit reports, over the draws with stable errors."""

from dataclasses import dataclass, field

import jax
import numpy as np
import xarray as xr

from hcest.arrays import NumpyArray
from hcest.data import period_labels
from hcest.measurement import MeasurementErrors
from hcest.posterior.posterior import Posterior
from hcest.runs.sampled import SampledPosterior
from hcest.samplers.steps import Arrays

# Names in a fit that are not the model's to use.
RESERVED = ("chain", "draw", "series", "row", "column", "largest_root", "trace_Sigma")
CHUNK = 1024
# The keys of each draw's position in the stored coordinates, and of what those add to its `lp`.
STORED_POSITION, STORED_CHANGE = "stored position", "stored change"


def reported_parameters(posterior: Posterior) -> list[str]:
    """The estimated parameters in the model's order, then the target."""
    model, structural = posterior.model, posterior.density.structural
    names = [name for name in model.parameters if name in model.priors]
    return names + ([structural.target.name] if structural.target else [])


@dataclass
class Draws:
    """A sampler's draws, and what follows from each. Arrays have chain and draw axes first."""

    posterior: Posterior
    sampled: Arrays = field(default_factory=dict)
    values: Arrays = field(default_factory=dict)

    @property
    def measurement(self) -> MeasurementErrors:
        return self.posterior.density.likelihood.measurement

    def update(self, sampled: Arrays) -> None:
        """Takes longer chains, and computes the values of their new draws."""
        known = self.sampled["lp"].shape[1] if self.sampled else 0
        new = sampled["position"][:, known:]
        flat = new.reshape(-1, new.shape[-1])
        if len(flat):
            parts = [self._values(flat[at : at + CHUNK]) for at in range(0, len(flat), CHUNK)]
            for name, first in parts[0].items():
                added = np.concatenate([part[name] for part in parts])
                added = added.reshape(*new.shape[:2], *first.shape[1:])
                self.values[name] = np.hstack([self.values[name], added]) if known else added
        self.sampled = sampled

    def _values(self, positions: NumpyArray) -> Arrays:
        point, terms = jax.device_get(self.posterior.describe(positions))
        values = {name: point.solution.values[name] for name in reported_parameters(self.posterior)}
        values |= self.measurement.summaries(point.errors)
        if isinstance(self.posterior, SampledPosterior):
            position, change = self.posterior.to_stored(positions, point.space)
            values |= {STORED_POSITION: position, STORED_CHANGE: change[:, None]}
        return {**values, **point.errors, "log_likelihood": terms}

    @property
    def stable(self) -> NumpyArray:
        if not self.measurement.covers_unstable:
            return np.ones(self.sampled["lp"].shape, bool)
        return self.values["largest_root"] < 1

    @property
    def available(self) -> int:
        """The number of stable draws that every chain has."""
        return int(self.stable.sum(axis=1).min())

    def kept(self, count: int) -> "Draws":
        """The first `count` stable draws of each chain."""
        chosen = np.array([np.flatnonzero(chain)[:count] for chain in self.stable])
        chains = np.arange(len(chosen))[:, None]
        sampled, values = jax.tree.map(lambda x: x[chains, chosen], (self.sampled, self.values))
        return Draws(self.posterior, sampled, {name: values[name] for name in self.values})

    def in_stored_coordinates(self) -> "Draws":
        """As draws from the same posterior in the coordinates that a fit stores."""
        assert isinstance(self.posterior, SampledPosterior)
        values = dict(self.values)
        position, change = values.pop(STORED_POSITION), values.pop(STORED_CHANGE)[..., 0]
        moved = {"position": position, "lp": self.sampled["lp"] + change}
        return Draws(self.posterior.as_stored(), self.sampled | moved, values)

    def scalars(self) -> Arrays:
        return {name: value for name, value in self.values.items() if value.ndim == 2}

    def error_entries(self) -> Arrays:
        """The entries of the errors' identified matrices, by name."""
        series = list(self.posterior.observed.columns)
        return {
            f"{name}[{series[i]},{series[j]}]": matrix[..., i, j]
            for name, matrix in self.measurement.identified(self.values).items()
            for i, j in np.ndindex(matrix.shape[2:])
            if name != "Sigma" or j <= i
        }

    def diagnosed(self) -> Arrays:
        """All that the verdict on convergence covers."""
        total = self.values["log_likelihood"].sum(axis=-1)
        return {**self.scalars(), **self.error_entries(), "log_likelihood": total}

    def to_tree(self) -> xr.DataTree:
        """The draws in ArviZ's layout."""
        observed, values = self.posterior.observed, dict(self.values)
        terms, periods = values.pop("log_likelihood"), period_labels(observed.index)
        series, axes = list(observed.columns), ("chain", "draw")
        coords = {name: np.arange(size) for name, size in zip(axes, terms.shape, strict=False)}
        values |= self.measurement.normalised(values)
        inner = {2: (), 3: ("series",), 4: ("row", "column")}
        variables = {name: (axes + inner[value.ndim], value) for name, value in values.items()}
        named = {dim: series for dims, _ in variables.values() for dim in dims[2:]}
        statistics = {name: (axes, x) for name, x in self.sampled.items() if x.ndim == 2}
        frequency = getattr(observed.index, "freqstr", "none")
        groups = {
            "posterior": xr.Dataset(variables, coords | named),
            "sample_stats": xr.Dataset(statistics, coords),
            "log_likelihood": xr.Dataset(
                {"observed": ((*axes, "period"), terms)},
                coords | {"period": periods[-terms.shape[-1] :]},
            ),
            "observed_data": xr.Dataset(
                {"observed": (("period", "series"), observed.to_numpy(), {"frequency": frequency})},
                {"period": periods, "series": series},
            ),
            "unconstrained_posterior": xr.Dataset(
                {"position": ((*axes, "coordinate"), self.sampled["position"])},
                coords | {"coordinate": list(self.posterior.density.names)},
            ),
        }
        return xr.DataTree.from_dict(groups)
