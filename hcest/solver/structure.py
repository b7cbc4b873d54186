"""Which variable enters which equation at which date, and the few states that this implies."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from hcest.arrays import Array, Matrix, NumpyArray
from hcest.errors import InputError
from hcest.linalg import take_rows
from hcest.models.model import Model, Named, Observables
from hcest.solver.equations import name_parameters, name_variables, named_residuals
from hcest.solver.steady_state import complete_parameters


class Cover(NamedTuple):
    """The fewest rows and columns that hold every non-zero entry of a matrix."""

    rows: NumpyArray
    columns: NumpyArray

    def factor(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """(U, W) with U W = matrix, and one inner dimension for each row and column."""
        height, width = matrix.shape
        uncovered = ~np.isin(np.arange(height), self.rows)
        left: list[Any] = [
            np.eye(height)[:, self.rows],
            take_rows(matrix.T, self.columns).T * uncovered[:, None],
        ]
        return jnp.hstack(left), jnp.vstack(
            [take_rows(matrix, self.rows), np.eye(width)[self.columns]]
        )


class Structure(NamedTuple):
    """Rows are the equations, then the observed series. Columns are past, now, next, shocks."""

    equations: tuple[str, ...]
    series: tuple[str, ...]
    incidence: Annotated[NumpyArray, "row column"]
    # This covers the columns for the past and the shocks. Each of its elements is one state.
    states: Cover
    # This covers the columns for the next period. Each of its elements is one expectation.
    expectations: Cover
    # Whether one backward-looking process feeds another, or has two lags, as a smooth trend does.
    has_chained_lags: bool


def evaluate_rows(
    model: Model,
    observables: Observables | None,
    values: dict[str, Any],
    steady: Sequence[Array],
    columns: Sequence[Array],
) -> tuple[Named, Named]:
    """The equations' residuals and the observed series, at a value for each column."""
    n = len(model.variables)
    dates = [columns[date * n : (date + 1) * n] for date in range(3)]
    residuals = named_residuals(model, values, steady, dates, columns[3 * n :])
    if observables is None:
        return residuals, {}
    past, now = (name_variables(model, x) for x in dates[:2])
    return residuals, observables.measure(past, now, name_parameters(model, values, steady))


@lru_cache(maxsize=32)
def structure(model: Model, observables: Observables | None = None) -> Structure:
    n = len(model.variables)
    names: list[tuple[str, ...]] = []

    def rows(columns: list[Array], steady: list[Array], values: dict[str, Array]) -> list[Array]:
        residuals, series = evaluate_rows(model, observables, values, steady, columns)
        names.extend([tuple(residuals), tuple(series)])
        return [jnp.asarray(row, float) for row in (*residuals.values(), *series.values())]

    values = jax.eval_shape(lambda: complete_parameters(model, {}))
    incidence = _incidence(rows, [1.0] * (3 * n + len(model.shocks)), [1.0] * n, values)
    equations, series = names
    if len(equations) != n:
        raise InputError(
            f"The model '{model.name}' has {len(equations)} equations for {n} variables. It needs "
            "one for each, and each with a name of its own."
        )
    used = incidence[:n, : 3 * n].reshape(3 * n, n).any(axis=0)
    if not used.all():
        name = model.variables[int(np.argmin(used))]
        raise InputError(f"The variable '{name}' is in no equation. Use it or remove it.")
    inherited = np.hstack([incidence[:, :n], incidence[:, 3 * n :]])
    covers = _cover(inherited), _cover(incidence[:n, 2 * n : 3 * n])
    return Structure(equations, series, incidence, *covers, _has_chained_lags(incidence, n))


def _has_chained_lags(incidence: NumpyArray, n: int) -> bool:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching, shortest_path

    dated = incidence[:n, : 3 * n].reshape(n, 3, n)
    # Row i becomes the equation that determines variable i.
    dated = dated[maximum_bipartite_matching(csr_array(dated.any(axis=1)), perm_type="row")]
    depends_on = np.isfinite(shortest_path(csr_array(dated.any(axis=1))))
    same_block = depends_on & depends_on.T
    own_lag, own_lead = ((dated[:, date] & same_block).any(axis=0) for date in (0, 2))
    persistent = own_lag & ~(same_block & own_lead).any(axis=1)
    return bool(depends_on[persistent][:, persistent].sum() > persistent.sum())


def observed_states(model: Model, observables: Observables) -> Annotated[NumpyArray, "state"]:
    """Which states enter the observed series, or an equation on which those depend."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    n, shape = len(model.variables), structure(model, observables)
    uses = np.asarray(shape.incidence[:, : 3 * n].reshape(-1, 3, n).any(axis=1))
    equation_of = maximum_bipartite_matching(csr_array(uses[:n]), perm_type="row")
    rows = (np.arange(len(uses)) >= n) | (equation_of < 0).any()
    while not rows[needed := equation_of[uses[rows].any(axis=0)]].all():
        rows[needed] = True
    inherited = np.hstack([shape.incidence[:, :n], shape.incidence[:, 3 * n :]])
    return np.append(rows[shape.states.rows], inherited[rows][:, shape.states.columns].any(axis=0))


def _incidence(rows: Callable[..., list[Array]], columns: list[float], *others: Any) -> NumpyArray:
    """Follows each column through the traced operations to the rows that it reaches."""
    program = jax.make_jaxpr(rows)(columns, *others).jaxpr
    reached = {variable: {j} for j, variable in enumerate(program.invars[: len(columns)])}

    def sources(atom: Any) -> set[int]:
        return set() if isinstance(atom, Literal) else reached.get(atom, set())

    for operation in program.eqns:
        inputs = set().union(*map(sources, operation.invars))
        reached.update(dict.fromkeys(operation.outvars, inputs))
    return np.array([[j in sources(row) for j in range(len(columns))] for row in program.outvars])


def _cover(nonzero: NumpyArray) -> Cover:
    """A minimum cover, from a maximum matching by König's theorem. It prefers rows to columns."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    column_of = maximum_bipartite_matching(csr_array(nonzero), perm_type="column")
    free_rows = column_of < 0
    while True:
        columns = nonzero[free_rows].any(axis=0)
        wider = free_rows | np.isin(column_of, np.flatnonzero(columns))
        if (wider == free_rows).all():
            return Cover(np.flatnonzero(~free_rows), np.flatnonzero(columns))
        free_rows = wider
