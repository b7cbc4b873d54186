"""Jacobians at the steady state, by automatic differentiation."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from hcest.arrays import Array, NumpyArray, Values
from hcest.linalg import dot
from hcest.models.model import Model, Observables
from hcest.solver.equations import Variables, log_mask, stack
from hcest.solver.structure import evaluate_rows, structure

# The largest residual of a steady state, as a share of its equation's largest term.
STEADY_STATE_TOLERANCE = 1e-7


class Linearisation(NamedTuple):
    """past x_(t-1) + now x_t + lead E x_(t+1) + shock eps_t, in deviations from the steady state.

    The first rows are the equations, and the others are the observed series. Each row has been
    divided by its `scale`, which for an equation is its largest coefficient. `level` is the row's
    value at the steady state, before that division.
    """

    past: Annotated[Array, "row variable"]
    now: Annotated[Array, "row variable"]
    lead: Annotated[Array, "row variable"]
    shock: Annotated[Array, "row shock"]
    level: Annotated[Array, "row"]
    holds: Annotated[Array, "equation"]
    scale: Annotated[Array, "row"]


def _column_groups(
    incidence: Annotated[NumpyArray, "row column"],
) -> Annotated[NumpyArray, "group column"]:
    """Indicators of few groups, in each of which no two columns share a row."""
    filled: list[NumpyArray] = []
    group_of = np.zeros(incidence.shape[1], int)
    for j in np.argsort(-incidence.sum(axis=0), kind="stable"):
        free = (k for k, rows in enumerate(filled) if not (rows & incidence[:, j]).any())
        group_of[j] = next(free, len(filled))
        if group_of[j] == len(filled):
            filled.append(np.zeros(len(incidence), bool))
        filled[group_of[j]] |= incidence[:, j]
    return np.eye(len(filled))[:, group_of]


def rows_in_deviations(
    model: Model, values: Values, steady: Variables, observables: Observables | None
) -> tuple[Callable[[Array], Array], NumpyArray]:
    """The rows as a function of the deviations of the columns that they use, and those columns."""
    levels = list(steady)
    centre = [*levels, *levels, *levels, *[jnp.zeros(())] * len(model.shocks)]
    # A log deviation moves a variable in proportion to its level.
    unit = [level if logged else 1.0 for level, logged in zip(levels, log_mask(model), strict=True)]
    unit = unit * 3 + [1.0] * len(model.shocks)
    moving = np.flatnonzero(structure(model, observables).incidence.any(axis=0))

    def rows(deviation: Array) -> Array:
        columns = list(centre)
        for j, change in zip(moving, deviation, strict=True):
            columns[j] = centre[j] + unit[j] * change
        residuals, series = evaluate_rows(model, observables, values, levels, columns)
        return jnp.concatenate([stack(residuals), stack(series)])

    return rows, moving


def _levels_and_slopes(
    model: Model,
    values: Values,
    steady: Variables,
    observables: Observables | None,
    groups: Annotated[NumpyArray, "group column"],
) -> tuple[Annotated[Array, "row"], Annotated[Array, "row group"]]:
    """The rows at the steady state, and their derivatives along each group of columns."""
    moving = np.flatnonzero(structure(model, observables).incidence.any(axis=0))
    n, in_logs = len(model.variables), log_mask(model)
    # Each group gets its own copy of what may be estimated. A gradient then sums over the groups
    # once, and not after each operation of the equations.
    free = [name for name in values if name in model.priors or name not in model.parameters]
    packed, unpack = ravel_pytree((steady, [values[name] for name in free]))

    def along(packed: Array, direction: list[Array]) -> tuple[Array, Array]:
        steady, of_free = unpack(packed)
        levels, own_values = list(steady), {**values, **dict(zip(free, of_free, strict=True))}
        centre = [*levels, *levels, *levels, *[jnp.zeros(())] * len(model.shocks)]

        def rows(*moved: Array) -> Array:
            columns = dict(enumerate(centre)) | dict(zip(moving, moved, strict=True))
            found = evaluate_rows(model, observables, own_values, levels, list(columns.values()))
            return jnp.concatenate([stack(each) for each in found])

        # A log deviation moves a variable in proportion to its level.
        changes = [
            change * centre[j] if j < 3 * n and in_logs[j % n] else change
            for j, change in zip(moving, direction, strict=True)
        ]
        return jax.jvp(rows, [centre[j] for j in moving], changes)

    copies = jnp.broadcast_to(packed, (len(groups), len(packed)))
    levels, slopes = jax.vmap(along, out_axes=1)(copies, list(groups.T[moving]))
    return levels[:, 0], slopes


def linearise(
    model: Model, values: Values, steady: Variables, observables: Observables | None = None
) -> Linearisation:
    """Columns that share no row are differentiated together (Curtis, Powell and Reid, 1974)."""
    n, steady = len(model.variables), jnp.asarray(steady, float)
    incidence = structure(model, observables).incidence
    groups = _column_groups(incidence)
    level, slopes = _levels_and_slopes(model, values, steady, observables, groups)

    # For each equation and group, the variable that the slope belongs to, if it belongs to one.
    dated = incidence[:n, None, : 3 * n] * groups[:, : 3 * n]
    sizes = jnp.where(dated.any(axis=2), jnp.abs(lax.stop_gradient(slopes[:n])), 0.0)
    # The solution does not depend on an equation's scale, so the scale needs no derivative.
    largest = jnp.max(sizes, axis=1)
    scale = jnp.concatenate([jnp.where(largest > 0, largest, 1.0), jnp.ones(len(level) - n)])
    units = jnp.where(log_mask(model), 1.0, jnp.maximum(jnp.abs(lax.stop_gradient(steady)), 1.0))
    largest_term = jnp.max(sizes * units[dated.argmax(axis=2) % n], axis=1)
    holds = (jnp.abs(level[:n]) <= STEADY_STATE_TOLERANCE * largest_term) & jnp.isfinite(largest)
    if model.steady_state_tolerance:
        holds |= jnp.abs(level[:n]) <= model.steady_state_tolerance
    # A product spreads the slopes over the columns. Indexing would put a scatter in the gradient.
    jacobian = jnp.where(incidence, dot(slopes / scale[:, None], jnp.asarray(groups)), 0.0)
    past, now, lead, shock = jnp.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    return Linearisation(past, now, lead, shock, level, holds, scale)
