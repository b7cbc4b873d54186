"""Local maximisation of a smooth function whose gradient is known, and its Hessian."""

from collections.abc import Callable, Generator, Sequence
from typing import Annotated, NamedTuple, cast

import numpy as np

from hcest.arrays import NumpyArray
from hcest.samplers.steps import StoredAs
from hcest.target import Points, Target, total_and_gradient

# Maps x to the value and its gradient. The value is minus infinity where there is none.
Objective = Callable[[NumpyArray], tuple[float, NumpyArray]]

# At a maximum, a Newton step promises to gain no more than this.
REMAINING_GAIN = 1e-6
# Without the true Hessian the promise is less reliable, so it must be smaller.
ROUGH_GAIN = 1e-8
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


# A search yields each point that it tries, and is sent the value and the gradient there.
Search = Generator[NumpyArray, tuple[float, NumpyArray], Maximum]


def rough_maxima(
    evaluate: Callable[[Points], NumpyArray],
    starts: Points,
    known: Sequence[Maximum],
    max_iterations: int,
) -> list[Maximum]:
    """Runs BFGS from each start, with no Hessian and so with no verdict on convergence.

    A search gives up against an edge, and ends at a `known` maximum as soon as it comes near one.
    All take their steps together, since a call of `Target.evaluate` costs more than a point in it.
    """

    def end(reached: Maximum, misses: int) -> Maximum | None:
        for each in known:
            is_near = np.abs(each.position - reached.position).max() < NEAR_POSITION
            if is_near and 0 <= each.value - reached.value < NEAR_VALUE:
                return each
        return reached if misses > MOST_MISSES else None

    searches = [_bfgs(x, np.eye(len(x)), ROUGH_GAIN, max_iterations, end) for x in starts]
    trying, found = dict(enumerate(map(next, searches))), {}
    while trying:
        for index, row in zip(list(trying), evaluate(np.array([*trying.values()])), strict=True):
            try:
                trying[index] = searches[index].send(total_and_gradient(row))
            except StopIteration as stop:
                found[index] = stop.value
                del trying[index]
    return [found[index] for index in range(len(starts))]


def _finished(search: Search, objective: Objective) -> Maximum:
    point = next(search)
    try:
        while True:
            point = search.send(objective(point))
    except StopIteration as stop:
        return cast(Maximum, stop.value)


def maximise(
    objective: Objective, x: NumpyArray, max_iterations: int = 1500, precise: bool = True
) -> Maximum:
    """Runs BFGS from x, which must have a value.

    A `precise` search restarts from the true Hessian until a Newton step has nothing left to gain,
    and only such a search can say that it has converged. The other kind computes no Hessian.
    """
    if not precise:
        return _finished(_bfgs(x, np.eye(len(x)), ROUGH_GAIN, max_iterations), objective)
    # Far from the maximum, the Hessian's flat directions are not to be trusted.
    inverse, gain = newton_step(objective, x, smallest_eigenvalue=1e-2)
    for _ in range(MAX_RESTARTS):
        x, value, _ = _finished(_bfgs(x, inverse, 5e-5 * REMAINING_GAIN, max_iterations), objective)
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
    x: NumpyArray,
    inverse: NumpyArray,
    tolerance: float,
    max_iterations: int,
    end: Callable[[Maximum, int], Maximum | None] = lambda *_: None,
) -> Search:
    """BFGS with backtracking (Nocedal and Wright 2006, algorithms 6.1 and 3.1). `end` may give an
    early result, from the point reached and the number of trial points that had no value.

    After a step s over which the gradient falls by y, the inverse H of minus the Hessian becomes
    (I - s y' / s'y) H (I - y s' / s'y) + s s' / s'y. SciPy's version is not used because its line
    search gives up at a point without a value, where this one steps back.
    """
    (value, gradient), misses = (yield x), 0
    for _ in range(max_iterations):
        if early := end(Maximum(x, value), misses):
            return early
        step = inverse @ gradient
        if step @ gradient / 2 < tolerance:
            break
        step /= max(1.0, 2 * np.abs(step).max())
        for _ in range(40):
            reached, new_gradient = yield x + step
            if is_usable(reached, new_gradient) and reached >= value + 1e-4 * step @ gradient:
                break
            step, misses = step / 2, misses + (reached == -np.inf)
        else:
            break
        fall, stalled = gradient - new_gradient, reached == value
        x, value, gradient = x + step, reached, new_gradient
        if stalled:
            break
        if (curvature := step @ fall) > 0:
            left = np.eye(len(x)) - np.outer(step, fall) / curvature
            inverse = left @ inverse @ left.T + np.outer(step, step) / curvature
    return Maximum(x, value)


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
