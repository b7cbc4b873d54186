"""The exact likelihood of a complete sample from a filter with a fixed gain.

The gain is constant if the filter starts from the covariance P that solves the Riccati equation.
It starts from P + Delta instead, which is the same as adding delta ~ N(0, Delta) to the first
state. The forecast errors are linear in delta, so it can be integrated out in closed form; the
result is an identity in Delta, which therefore need not be positive. No gain is frozen early, and
the work per period is two products of a matrix with a vector.

With the constant F and K that P gives, and Phi = T - K Z, the filter and the two sums are

    v_t = w_t - Z a_t,    a_(t+1) = T a_t + K v_t,
    s = sum of Phi'^(t-1) Z' F^-1 v_t,    S = sum of Phi'^(t-1) Z' F^-1 Z Phi^(t-1),

and -2 ln p(w) is the fixed filter's, plus ln |I + Delta S| - s' (I + Delta S)^-1 Delta s. This is
the augmented filter of Durbin and Koopman (2012, section 5.7), started from the steady state.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from hcest import devices
from hcest.arrays import LOG_2PI, Array, Carry, Matrix, Scalar, Series
from hcest.linalg import dot, inverse, inverse_and_log_det, largest_entry, solve_stein, symmetric
from hcest.statespace.kalman import precision_and_log_det
from hcest.statespace.padding import Padding, sample_length, zero_padding
from hcest.statespace.state_space import StateSpace

MAX_DOUBLINGS = 60
VANISHED = 1e-9
# The error that rounding may leave in the log-likelihood: so much, and this share of its size.
TOLERANCE, RELATIVE_TOLERANCE = 5e-3, 1e-6


@jax.custom_jvp
def riccati_fixed_point(A: Matrix, C: Matrix, J: Matrix) -> Matrix:
    """P = A (I + P J)^-1 P A' + C, by doubling the number of periods; NaN if there is none."""

    def unfinished(carry: Carry) -> Array:
        return (carry[0] < MAX_DOUBLINGS) & (largest_entry(carry[1]) > VANISHED)

    def double(carry: Carry) -> Carry:
        doublings, A, C, J = carry
        M = inverse(jnp.eye(len(A)) + dot(C, J))
        AM = dot(A, M)
        return (
            doublings + 1,
            dot(AM, A),
            C + symmetric(dot(AM, C, A.T)),
            J + symmetric(dot(A.T, J, M, A)),
        )

    _, A, P, _ = lax.while_loop(unfinished, double, (jnp.int32(0), A, C, J))
    return jnp.where(largest_entry(A) <= VANISHED, P, jnp.nan)


@riccati_fixed_point.defjvp
def _riccati_jvp(
    primals: tuple[Matrix, ...], tangents: tuple[Matrix, ...]
) -> tuple[Matrix, Matrix]:
    A, _, J = primals
    dA, dC, dJ = tangents
    P = riccati_fixed_point(*primals)
    closed_loop = dot(A, inverse(jnp.eye(len(A)) + dot(P, J)))
    spread = dot(closed_loop, P)
    direct = symmetric(2 * dot(dA, spread.T) - dot(spread, dJ, spread.T) + dC)
    return P, solve_stein(closed_loop, None, direct)


def _sum_of_powers(Phi: Matrix, J: Matrix, periods: int, padding: Padding = None) -> Carry:
    """Phi^n and S_n, the sum of Phi'^t J Phi^t over t < n, where n is periods - padding.

    Since S_(k+m) = S_k + Phi'^k S_m Phi^k, a step with k = m doubles m and one with k = 1 adds one
    to it. The binary digits of n say which steps to take.
    """

    def step(carry: Carry, doubles: Array) -> tuple[Carry, None]:
        power, total = carry
        power_k, total_k = jnp.where(doubles, power, Phi), jnp.where(doubles, total, J)
        return (dot(power, power_k), total_k + dot(power_k.T, total, power_k)), None

    if padding is None and periods:
        digits = f"{periods:b}"[1:]
        steps = [doubles for digit in digits for doubles in (True, False)[: 1 + int(digit)]]
        return lax.scan(step, (Phi, J), jnp.asarray(np.array(steps, bool)))[0]

    def digit(carry: Carry, is_set: Array) -> tuple[Carry, None]:
        doubled = step(carry, jnp.array(True))[0]
        return jax.tree.map(partial(jnp.where, is_set), step(doubled, ~is_set)[0], doubled), None

    are_set = (sample_length(periods, padding) >> np.arange(periods.bit_length())[::-1]) % 2 == 1
    return lax.scan(digit, (jnp.eye(len(J)), jnp.zeros_like(J)), are_set)[0]


class Result(NamedTuple):
    """ln p(w) and, if w has no padding, the law of the state in the period after it. `squares` are
    those of the weighted forecast errors, before the start's correction cancels most of them."""

    total: Scalar
    squares: Scalar
    next_mean: Array
    next_covariance: Matrix


def fixed_gain_filter(space: StateSpace, w: Series, padding: Padding = None) -> Result:
    """ln p(w) is NaN unless H is positive definite and the data reveal every unit root."""
    Z, T, Q = space.Z, space.T, space.state_noise()
    assert space.H is not None and space.cross is not None
    noise_precision = inverse(space.H)
    explained = dot(space.cross, noise_precision)
    P = riccati_fixed_point(
        T - dot(explained, Z),
        Q - dot(explained, space.cross.T),
        dot(Z.T, noise_precision, Z),
    )
    fixed = fixed_gain(space, P, len(w), padding)
    # With H all but singular, rounding can leave P far from a fixed point.
    miss = dot(fixed.Phi, P, T.T) + Q - dot(fixed.gain, space.cross.T) - P
    # The miss changes the weighted squares by about this share. It is measured by the roots of a
    # product, which do not depend on the basis of the states.
    effect = lax.stop_gradient(dot(miss, fixed.information))
    share = jnp.sqrt(jnp.abs(jnp.sum(effect * effect.T)))
    result = filter_with_gain(space, w, fixed, padding)
    accurate = share * (result.squares + w.size) < TOLERANCE + RELATIVE_TOLERANCE * jnp.abs(
        result.total
    )
    return result._replace(total=jnp.where(accurate, result.total, jnp.nan))


class FixedGain(NamedTuple):
    """The filter that P implies. `information` is what the whole sample says of delta, and
    `last_power` carries delta to the period after it."""

    P: Matrix
    precision: Matrix
    log_det: Scalar
    gain: Matrix
    Phi: Matrix
    information: Matrix
    last_power: Matrix


def fixed_gain(space: StateSpace, P: Matrix, periods: int, padding: Padding = None) -> FixedGain:
    """P is any solution of the Riccati equation."""
    Z, T = space.Z, space.T
    PZ = dot(P, Z.T)
    precision, log_det = precision_and_log_det(space.forecast_covariance(dot(Z, PZ)))
    gain = dot(space.covariance_with_next(dot(T, PZ)), precision)
    Phi = T - dot(gain, Z)
    power, information = _sum_of_powers(Phi, dot(Z.T, precision, Z), periods, padding)
    return FixedGain(P, precision, log_det, gain, Phi, information, power)


def _recursion_in_turn(Phi: Matrix, inputs: Matrix, reverse: bool = False) -> Matrix:
    """x_t = Phi x_(t-1) + inputs_t, from x_0 = inputs_0; or in `reverse`, from the last period.

    It is differentiated as a linear system. The loops then hold one product each, and the
    derivative by Phi is a single product over all periods.
    """

    def solve(Phi: Matrix, inputs: Matrix, reverse: bool) -> Matrix:
        def step(x: Array, input_t: Array) -> tuple[Array, Array]:
            x = dot(Phi, x) + input_t
            return x, x

        return lax.scan(step, jnp.zeros(len(Phi)), inputs, reverse=reverse)[1]

    def inputs_of(x: Matrix) -> Matrix:
        shift = (-1, 1, 0) if reverse else (1, -1, 0)
        return x - dot(lax.pad(x, 0.0, [shift, (0, 0, 0)]), Phi.T)

    return lax.custom_linear_solve(
        inputs_of,
        inputs,
        lambda _, inputs: solve(Phi, inputs, reverse),
        lambda _, inputs: solve(Phi.T, inputs, not reverse),
    )


def _recursion_at_once(Phi: Matrix, inputs: Matrix, reverse: bool = False) -> Matrix:
    """The same by a prefix scan, in log2(periods) rounds over all periods: a GPU's form."""
    if reverse:
        return _recursion_at_once(Phi, inputs[::-1])[::-1]
    for lag in (2**power for power in range((len(inputs) - 1).bit_length())):
        inputs += jnp.pad(inputs[:-lag] @ Phi.T, ((lag, 0), (0, 0)))
        Phi = Phi @ Phi
    return inputs


def _forecast_errors(
    recursion: Callable[..., Matrix],
    space: StateSpace,
    w: Series,
    fixed: FixedGain,
    padding: Padding = None,
) -> tuple[Array, Scalar, Array]:
    """The score of delta, the weighted sum of the squared forecast errors, and the next a_t."""
    states = recursion(fixed.Phi, jnp.vstack([space.mean, dot(w[:-1], fixed.gain.T)]))
    errors = zero_padding(w - dot(states, space.Z.T), padding)
    weighted = dot(errors, fixed.precision.T)
    score = recursion(fixed.Phi.T, dot(weighted, space.Z), reverse=True)[0]
    return score, jnp.sum(errors * weighted), dot(fixed.Phi, states[-1]) + dot(fixed.gain, w[-1])


forecast_errors_in_turn = partial(_forecast_errors, _recursion_in_turn)
forecast_errors_at_once = partial(_forecast_errors, _recursion_at_once)


def filter_with_gain(
    space: StateSpace, w: Series, fixed: FixedGain, padding: Padding = None
) -> Result:
    forecast_errors = forecast_errors_in_turn if devices.on_cpu() else forecast_errors_at_once
    score, squares, a = forecast_errors(space, w, fixed, padding)
    Delta = space.covariance - fixed.P
    shrink, start_log_det = inverse_and_log_det(jnp.eye(len(Delta)) + dot(Delta, fixed.information))
    # This is s' Delta y with y = (I + S Delta)^-1 s, in a form that is stationary in y. The error
    # of the inverse, whose condition can be poor, then enters only by its square.
    y = dot(shrink.T, score)
    delta = dot(Delta, y)
    left = squares - jnp.sum(delta * (2 * score - y - dot(fixed.information, delta)))
    count = sample_length(len(w), padding)
    total = -0.5 * (count * w.shape[1] * LOG_2PI + count * fixed.log_det + start_log_det + left)
    power = fixed.last_power
    covariance = fixed.P + symmetric(dot(power, shrink, Delta, power.T))
    return Result(jnp.where(left >= 0, total, jnp.nan), squares, a + dot(power, delta), covariance)
