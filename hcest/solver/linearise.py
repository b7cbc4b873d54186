"""Jacobians at the steady state, by automatic differentiation."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest.arrays import Array, NumpyArray, Values
from hcest.linalg import LARGEST_FUSED_INVERSE, place_columns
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


def linearise(
    model: Model, values: Values, steady: Variables, observables: Observables | None = None
) -> Linearisation:
    n = len(model.variables)
    incidence = structure(model, observables).incidence
    rows, moving = rows_in_deviations(model, values, steady, observables)
    level, slope = jax.linearize(rows, jnp.zeros(len(moving)))
    if n <= LARGEST_FUSED_INVERSE:
        jacobian = jax.vmap(slope, out_axes=1)(np.eye(len(moving)))
        jacobian = place_columns(jacobian, moving, incidence.shape[1])
    else:
        # Columns that share no row are differentiated together (Curtis, Powell and Reid, 1974).
        # Taken one by one, they make the gradient of a large model take minutes to compile.
        groups = _column_groups(incidence)
        compressed = jax.vmap(slope, out_axes=1)(groups[:, moving])
        jacobian = jnp.where(incidence, compressed[:, groups.argmax(axis=0)], 0.0)

    # The solution does not depend on an equation's scale, so the scale needs no derivative.
    largest = lax.stop_gradient(jnp.max(jnp.abs(jacobian[:n, : 3 * n]), axis=1))
    scale = jnp.concatenate([jnp.where(largest > 0, largest, 1.0), jnp.ones(len(level) - n)])
    jacobian = jacobian / scale[:, None]
    in_logs = log_mask(model)
    size = jnp.tile(jnp.where(in_logs, 1.0, jnp.maximum(jnp.abs(steady), 1.0)), 3)
    largest_term = jnp.max(jnp.abs(jacobian[:n, : 3 * n]) * size, axis=1)
    holds = jnp.abs(level / scale)[:n] <= STEADY_STATE_TOLERANCE * largest_term
    if model.steady_state_tolerance:
        holds |= jnp.abs(level[:n]) <= model.steady_state_tolerance
    past, now, lead, shock = jnp.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    return Linearisation(past, now, lead, shock, level, holds, scale)
