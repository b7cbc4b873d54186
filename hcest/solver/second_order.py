"""Decision rules of first and second order, in the lagged variables and the shocks.

The method is that of Schmitt-Grohe and Uribe (2004): given the first order, the second solves
linear equations. JAX gives the derivatives, and the rest is NumPy.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from hcest.arrays import Array, NumpyArray, Values
from hcest.errors import HcestWarning, InputError
from hcest.models.model import Model
from hcest.programs import program
from hcest.solver.equations import Variables, log_mask, name_parameters, named_residuals, stack
from hcest.solver.explain import solve_or_explain
from hcest.solver.first_order import Solution
from hcest.solver.schur import merge_repeated
from hcest.solver.structure import structure

MAX_DOUBLINGS = 60
UNIT_ROOT = 1 - 1e-6
# A loading on a unit root is rounding error below these shares of the variable's own largest
# coefficient, or of the largest in the whole rule.
NEGLIGIBLE_IN_ROW, NEGLIGIBLE_IN_RULE = 1e-9, 1e-12

Quadratic = Annotated[NumpyArray, "variable state state"]


@dataclass(frozen=True, eq=False)
class DecisionRule:
    """x_t = constant + first w_t + (second[w_t, w_t] + risk) / 2.

    Here w_t = (x_(t-1)[lagged], e_t), and e is standard normal. x is in deviations from the steady
    state, log deviations for the model's `log_variables`. The constant is zero unless the model
    drifts. A rule of first order has no `second` and zero `risk`.
    """

    model: Model
    steady_state: Annotated[NumpyArray, "variable"]
    lagged: NumpyArray
    first: Annotated[NumpyArray, "variable state"]
    constant: Annotated[NumpyArray, "variable"]
    risk: Annotated[NumpyArray, "variable"]
    second: Quadratic | None = None

    @property
    def state_names(self) -> list[str]:
        return [*(f"{self.model.variables[j]}(-1)" for j in self.lagged), *self.model.shocks]

    @property
    def in_logs(self) -> Annotated[NumpyArray, "variable"]:
        return log_mask(self.model)

    @property
    def transition(self) -> Annotated[NumpyArray, "state state"]:
        """The matrix M for which E_t w_(t+1) = M w_t to first order, apart from any drift."""
        return np.pad(self.first[self.lagged], ((0, len(self.model.shocks)), (0, 0)))

    def slope(self, variable: str, state: str) -> float:
        """The first-order coefficient on a state such as "k(-1)" or "eps_a"."""
        row = self.model.variables.index(variable)
        return float(self.first[row, self.state_names.index(state)])

    def to_dict(self) -> dict[str, Any]:
        """The states' names, and each part's coefficients by variable."""
        parts = {"first": self.first, "second": self.second, "risk": self.risk}
        parts["constant"] = self.constant if self.constant.any() else None
        return {"states": self.state_names} | {
            part: dict(zip(self.model.shown_variables, rows, strict=False))
            for part, rows in parts.items()
            if rows is not None
        }


def decision_rule(
    model: Model, parameters: Mapping[str, Any] | None = None, order: int = 1
) -> DecisionRule:
    """The rule at a user's values, or an `InputError` that says why there is none."""
    if order not in (1, 2):
        raise InputError(f"The order of the approximation must be 1 or 2, not {order}.")
    n = len(model.variables)
    solution = jax.device_get(solve_or_explain(model, parameters))
    lagged = np.flatnonzero(structure(model).incidence[:, :n].any(axis=0))
    first = solution.Z @ np.hstack([solution.from_past[:, lagged], solution.R])
    constant = np.zeros(n) if solution.offset is None else solution.offset
    rule = DecisionRule(model, solution.steady_state, lagged, first, constant, np.zeros(n))
    return rule if order == 1 else _add_second_order(rule, solution)


def _add_second_order(rule: DecisionRule, solution: Solution) -> DecisionRule:
    model, G, lagged = rule.model, rule.first, rule.lagged
    n, m, k = len(G), len(lagged), len(model.shocks)
    if structure(model).incidence[:, 3 * n - len(model.auxiliary) : 3 * n].any():
        warnings.warn(
            f"The model '{model.name}' looks more than one period ahead. Where such a lead enters "
            "an equation nonlinearly, the second order leaves out the risk after the first period. "
            "To include it, give the whole expression a variable of its own, with a lead of one.",
            HcestWarning,
            stacklevel=3,
        )
    select = np.eye(n)[lagged]
    on_lagged, on_shocks = G[:, :m], G[:, m:]
    M = rule.transition
    # How (past, now, next, e) move with w_t and with next period's shocks, to first order.
    directions = np.block(
        [
            [select.T, np.zeros((n, 2 * k))],
            [G, np.zeros((n, k))],
            [G @ M, on_shocks],
            [np.zeros((k, m)), np.eye(k), np.zeros((k, k))],
        ]
    )
    jacobian, curvature = jax.device_get(
        _derivatives(model, solution.values, solution.steady_state, directions)
    )
    if not np.isfinite(curvature).all():
        name = structure(model).equations[int(np.argmin(np.isfinite(curvature).all(axis=(1, 2))))]
        raise InputError(
            f"The equation '{name}' of '{model.name}' has no finite second derivative at the "
            "steady state. Look for a power of a variable that is zero there, or use order 1."
        )
    scale = np.abs(jacobian).max(axis=1, keepdims=True)
    now, lead = jacobian[:, n : 2 * n] / scale, jacobian[:, 2 * n : 3 * n] / scale
    curvature = curvature / scale[:, :, None]

    # closed_loop H + lead H[M, M] + curvature = 0
    closed_loop = now + lead @ on_lagged @ select
    eliminate = -np.linalg.inv(closed_loop)
    direct = np.tensordot(eliminate, curvature[:, : m + k, : m + k], 1)
    second = _solve_sylvester(eliminate @ lead, M, direct)
    if second is None:
        raise InputError(
            f"The model '{model.name}' has no second-order solution here: an unstable root is too "
            "close to the unit circle. Choose other parameter values, or use order 1."
        )
    uncertainty = lead @ _trace(second[:, m:, m:]) + _trace(curvature[:, m + k :, m + k :])
    return replace(rule, second=second, risk=-np.linalg.solve(closed_loop + lead, uncertainty))


@program(static_argnums=0, instant=True)
def _derivatives(
    model: Model, values: Values, steady: Variables, directions: Array
) -> tuple[Array, Array]:
    """The equations' Jacobian, and their second derivatives along `directions` alone."""
    n = len(model.variables)
    in_logs = log_mask(model)

    def residuals(deviation: Array) -> Array:
        x, eps = deviation[: 3 * n].reshape(3, n), deviation[3 * n :]
        dates = jnp.where(in_logs, steady * jnp.exp(x), steady + x)
        if model.shock_factor:
            eps = jnp.asarray(model.shock_factor(name_parameters(model, values)), float) @ eps
        return stack(named_residuals(model, values, steady, list(dates), eps))

    along = jax.jacfwd(jax.jacfwd(lambda step: residuals(directions @ step)))
    return jax.jacfwd(residuals)(jnp.zeros(len(directions))), along(jnp.zeros(directions.shape[1]))


def _solve_sylvester(B: NumpyArray, M: NumpyArray, C: Quadratic) -> Quadratic | None:
    """H = C + B H[M, M], by doubling (Smith, 1968). B holds the inverses of the unstable roots."""
    # With a repeated unit root, M can be squared accurately only in its Schur form.
    M, basis = scipy.linalg.schur(M)
    H = basis.T @ C @ basis
    for _ in range(MAX_DOUBLINGS):
        size = np.abs(M).max(initial=0)
        if np.abs(B).max() * size**2 < 1e-18:
            return basis @ H @ basis.T
        H = H + np.tensordot(B, M.T @ H @ M, 1)
        # Only the product matters; moving M's size into B keeps both in range.
        B, M = B * size**2, M / size
        B, M = B @ B, M @ M
    return None


def _trace(quadratic: Quadratic) -> NumpyArray:
    return np.trace(quadratic, axis1=1, axis2=2)


def mean_deviation(rule: DecisionRule) -> tuple[NumpyArray, NumpyArray]:
    """The unconditional mean of x under the pruned rule, and its variance to first order.

    Both are NaN for a variable that depends on a unit root.
    """
    m, k = len(rule.lagged), len(rule.model.shocks)
    # With the unit roots first, the other Schur coordinates follow a law of their own.
    basis, roots = _unit_roots_first(rule.first[rule.lagged, :m])
    nonstationary, stable = np.hsplit(scipy.linalg.block_diag(basis, np.eye(k)), [roots])
    first = rule.first @ stable
    law = basis[:, roots:].T @ first[rule.lagged]
    T, R = np.hsplit(law, [m - roots])
    of_lagged = scipy.linalg.solve_discrete_lyapunov(T, R @ R.T) if len(T) else T
    covariance = stable @ scipy.linalg.block_diag(of_lagged, np.eye(k)) @ stable.T
    variance = np.einsum("vi,ij,vj->v", rule.first, covariance, rule.first)
    variance[_loads(rule.first, nonstationary)] = np.nan

    second = np.zeros((len(first), 1, 1)) if rule.second is None else rule.second
    push = rule.constant + ((second * covariance).sum(axis=(1, 2)) + rule.risk) / 2
    # A constant push on the lagged variables also has this effect through all later periods.
    carried = first[:, : m - roots] @ np.linalg.solve(np.eye(len(T)) - T, basis[:, roots:].T)
    mean = push + carried @ push[rule.lagged]
    drifting = np.zeros(len(push), bool) if rule.second is None else _loads(second, nonstationary)
    drifting |= _loads(carried, np.eye(m)[:, drifting[rule.lagged]])
    return np.where(drifting | np.isnan(variance), np.nan, mean), variance


def _unit_roots_first(T: NumpyArray) -> tuple[NumpyArray, int]:
    """An orthogonal basis whose first columns span the unit roots' subspace, and their number."""
    if not len(T):
        return T, 0
    T, scale = scipy.linalg.matrix_balance(T, permute=False)
    # Rounding can leave a copy of a repeated unit root well inside the unit circle.
    roots = scipy.linalg.eigvals(scipy.linalg.schur(T)[0])
    is_unit = np.abs(merge_repeated(roots)) > UNIT_ROOT
    _, basis, count = scipy.linalg.schur(
        T, sort=lambda x, y: is_unit[np.argmin(abs(x + 1j * y - roots))]
    )
    return np.linalg.qr(scale @ basis)[0], count


def _loads(coefficients: NumpyArray, directions: NumpyArray) -> NumpyArray:
    """Whether each variable's coefficients depend on any of the directions."""
    others = tuple(range(1, coefficients.ndim))
    loading = np.abs(coefficients @ directions).max(others, initial=0)
    own = np.abs(coefficients).max(others, initial=0)
    return loading > np.maximum(NEGLIGIBLE_IN_ROW * own, NEGLIGIBLE_IN_RULE * own.max(initial=1))


def stochastic_mean(rule: DecisionRule) -> Annotated[NumpyArray, "variable"]:
    """Each variable's unconditional mean in the model's own units, to the rule's order."""
    mean, variance = mean_deviation(rule)
    if rule.second is not None:
        mean = mean + rule.in_logs * variance / 2
    return rule.steady_state + mean * np.where(rule.in_logs, rule.steady_state, 1)
