"""Local maximisation of a smooth function whose gradient is known, and its Hessian."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers.steps import StoredAs
from hcest.target import Target, total_and_gradient

# Maps x to the value and its gradient. The value is minus infinity where there is none.
Objective = Callable[[NumpyArray], tuple[float, NumpyArray]]

# At a maximum, a Newton step promises to gain no more than this.
REMAINING_GAIN = 1e-6
MAX_RESTARTS = 6
# A rough search is near a maximum within these. Coordinates have priors of scale 1.
NEAR_POSITION, NEAR_VALUE = 0.3, 0.1
# It stops after this many trial points without a value, since it is only creeping along an edge.
MOST_MISSES = 200
# In a Hessian scaled to a unit diagonal, a smaller eigenvalue is differencing error.
SMALLEST_EIGENVALUE = 1e-7


class Maximum(NamedTuple):
    position: NumpyArray
    value: Annotated[float, StoredAs("lp")]
    converged: bool = False


def objective_of(target: Target) -> Objective:
    evaluate = target.compiled()
    return lambda x: total_and_gradient(evaluate(x))


def is_usable(value: float, gradient: NumpyArray) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def maximise(
    objective: Objective,
    x: NumpyArray,
    max_iterations: int = 1500,
    precise: bool = True,
    known: Sequence[Maximum] = (),
) -> Maximum:
    """Runs BFGS from x, which must have a value.

    A `precise` search restarts from the true Hessian until a Newton step has nothing left to gain,
    and only such a search can say that it has converged. The other kind computes no Hessian. It
    gives up against an edge, and ends at a `known` maximum as soon as it comes near one.
    """
    if not precise:
        misses = 0
        path = _bfgs(objective, x, np.eye(len(x)), 1e-2 * REMAINING_GAIN)
        for reached, missed in islice(path, max_iterations + 1):
            for each in known:
                is_near = np.abs(each.position - reached.position).max() < NEAR_POSITION
                if is_near and 0 <= each.value - reached.value < NEAR_VALUE:
                    return each
            if (misses := misses + missed) > MOST_MISSES:
                break
        return reached
    # Far from the maximum, the Hessian's flat directions are not to be trusted.
    inverse, gain = newton_step(objective, x, smallest_eigenvalue=1e-2)
    for _ in range(MAX_RESTARTS):
        path = _bfgs(objective, x, inverse, 5e-5 * REMAINING_GAIN)
        *_, ((x, value, _), _) = islice(path, max_iterations + 1)
        inverse, gain = newton_step(objective, x)
        if gain < REMAINING_GAIN:
            break
    return Maximum(x, value, gain < REMAINING_GAIN)


def newton_step(
    objective: Objective, x: NumpyArray, smallest_eigenvalue: float = SMALLEST_EIGENVALUE
) -> tuple[NumpyArray, float]:
    """The inverse H of minus the Hessian, made positive definite, and the gain g'H g / 2 that the
    step H g promises."""
    gradient = objective(x)[1]
    hessian = negative_hessian(objective, x, np.full(len(x), 1e-6), gradient)
    size = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-6))
    roots, axes = np.linalg.eigh(hessian / np.outer(size, size))
    inverse = (axes / np.maximum(abs(roots), smallest_eigenvalue)) @ axes.T / np.outer(size, size)
    return inverse, float(gradient @ inverse @ gradient / 2)


def _bfgs(
    objective: Objective, x: NumpyArray, inverse: NumpyArray, tolerance: float
) -> Iterator[tuple[Maximum, int]]:
    """BFGS with backtracking (Nocedal and Wright 2006, algorithms 6.1 and 3.1). It yields each
    point that it reaches, with the number of trial points without a value since the last one.

    After a step s over which the gradient falls by y, the inverse H of minus the Hessian becomes
    (I - s y' / s'y) H (I - y s' / s'y) + s s' / s'y. SciPy's version is not used because its line
    search gives up at a point without a value, where this one steps back.
    """
    value, gradient = objective(x)
    yield Maximum(x, value), 0
    while True:
        step, misses = inverse @ gradient, 0
        if step @ gradient / 2 < tolerance:
            break
        step /= max(1.0, 2 * np.abs(step).max())
        for _ in range(40):
            reached, new_gradient = objective(x + step)
            if is_usable(reached, new_gradient) and reached >= value + 1e-4 * step @ gradient:
                break
            step, misses = step / 2, misses + (reached == -np.inf)
        else:
            break
        fall, stalled = gradient - new_gradient, reached == value
        x, value, gradient = x + step, reached, new_gradient
        yield Maximum(x, value), misses
        if stalled:
            break
        if (curvature := step @ fall) > 0:
            left = np.eye(len(x)) - np.outer(step, fall) / curvature
            inverse = left @ inverse @ left.T + np.outer(step, step) / curvature


def negative_hessian(
    objective: Objective, x: NumpyArray, steps: NumpyArray, gradient: NumpyArray | None = None
) -> NumpyArray:
    """Minus the Hessian, by central differences of the gradient. Where one side has no value, the
    difference is one-sided if the `gradient` at x is given, and NaN otherwise."""
    rows = np.zeros((len(x), len(x)))
    for i in np.flatnonzero(steps):
        sides = {h: objective(x + h * (np.arange(len(x)) == i)) for h in (steps[i], -steps[i])}
        usable = {h: side[1] for h, side in sides.items() if is_usable(*side)}
        if len(usable) == 2:
            rows[i] = (usable[-steps[i]] - usable[steps[i]]) / (2 * steps[i])
        elif gradient is None:
            rows[i] = np.nan
        else:
            rows[i] = sum((gradient - moved) / h for h, moved in usable.items())
    return (rows + rows.T) / 2
