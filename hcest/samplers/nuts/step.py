"""One step of a trajectory: a leapfrog step that is subdivided where the density curves sharply,
and reflected where it meets an edge of the support. docs/invariance.md shows why both are exact."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from hcest.arrays import Array, Position, Scalar

# A step is halved until the energy varies by less than this along it.
ENERGY_TOLERANCE = 1.5
MOST_HALVINGS = 7
# A momentum in n dimensions has a length of about the root of n. One that is longer by this much
# belongs to a path that has blown up, so a step with it that leaves the support met no edge.
EXCESS_MOMENTUM = 6.0

Chosen = TypeVar("Chosen")


class PhasePoint(NamedTuple):
    """A position q and momentum p, with the potential U, its gradient, and whatever else was
    computed with them."""

    q: Position
    p: Position
    U: Scalar
    dU: Position
    evaluated: Array

    @property
    def energy(self) -> Scalar:
        return self.U + 0.5 * jnp.sum(self.p**2)


class Status(IntEnum):
    """The first three say what a trial is testing, and the others how the step has ended."""

    FORWARDS = 0
    BACKWARDS = 1
    MIRRORED = 2
    MOVED = 3
    REFLECTED = 4
    BLOCKED = 5
    IRREVERSIBLE = 6
    DIVERGED = 7


class Step(NamedTuple):
    """`end` is the next point, if the step has moved or was reflected."""

    status: Array
    end: PhasePoint
    halvings: Array
    gradients: Array


class _Trial(NamedTuple):
    """2^halvings leapfrog steps, of which `done` have led to `now` through that range of energy."""

    now: PhasePoint
    halvings: Array
    done: Array
    lowest: Scalar
    highest: Scalar


Potential = Callable[[Position], tuple[Scalar, Position, Array]]


def take_step(
    potential: Potential, reflect: Callable[[PhasePoint], Position], start: PhasePoint, size: Scalar
) -> Step:
    """Makes 2^j leapfrog steps of size e = size / 2^j,

        p -= e/2 dU(q);  q += e p;  p -= e/2 dU(q),

    with the smallest j that keeps the energy within its tolerance. The step counts only if the way
    back from its end needs the same j (Bou-Rabee, Carpenter, Kleppe and Liu 2025).
    If the whole step leaves the support, q stays and p is reflected, provided that the step with
    the opposite of the reflected momentum leaves it too.

    All trials share one loop, so that the density is compiled once. A step of size 0 evaluates it.
    """
    longest = (np.sqrt(len(start.q)) + EXCESS_MOMENTUM) ** 2
    zero = jnp.zeros((), int)

    def trial_from(point: PhasePoint, halvings: Array) -> _Trial:
        return _Trial(point, halvings, zero, point.energy, point.energy)

    def leapfrog(carry: tuple[Step, _Trial]) -> tuple[Step, _Trial]:
        step, (now, halvings, done, lowest, highest) = carry
        e = size / (1 << halvings)
        p = now.p - 0.5 * e * now.dU
        q = now.q + e * p
        U, dU, evaluated = potential(q)
        now = PhasePoint(q, p - 0.5 * e * dU, U, dU, evaluated)
        lowest, highest = jnp.minimum(lowest, now.energy), jnp.maximum(highest, now.energy)
        trial = _Trial(now, halvings, done + 1, lowest, highest)
        step = step._replace(gradients=step.gradients + 1)
        exact = (highest - lowest <= ENERGY_TOLERANCE) | (size == 0)
        outside = jnp.isposinf(U) & (jnp.sum(p**2) < longest)
        return jax.lax.cond(
            exact & (step.gradients == 1),
            lambda: (step._replace(status=zero + Status.MOVED, end=now), trial),
            lambda: decide(step, trial, exact, outside),
        )

    def decide(step: Step, trial: _Trial, exact: Array, outside: Array) -> tuple[Step, _Trial]:
        forwards, backwards = step.status == Status.FORWARDS, step.status == Status.BACKWARDS
        over = ~exact | (trial.done == 1 << trial.halvings)
        finer = trial.halvings + 1
        status = _first_true(
            (~over, step.status),
            (forwards & exact, Status.BACKWARDS),
            (forwards & outside, jnp.where(finer == 1, Status.MIRRORED, Status.BLOCKED)),
            (forwards, jnp.where(finer > MOST_HALVINGS, Status.DIVERGED, Status.FORWARDS)),
            (backwards & (exact | outside), Status.IRREVERSIBLE),
            (backwards, jnp.where(finer == step.halvings, Status.MOVED, Status.BACKWARDS)),
            (outside, Status.REFLECTED),
            otherwise=Status.BLOCKED,
        )
        end = choose(status == Status.MIRRORED, start._replace(p=reflect(start)), step.end)
        end = choose(forwards & exact & over, trial.now, end)
        origin = choose(status == Status.FORWARDS, start, end._replace(p=-end.p))
        following = trial_from(origin, jnp.where(status == step.status, finer, 0))
        halvings = jnp.where(forwards, trial.halvings, step.halvings)
        return Step(status, end, halvings, step.gradients), choose(over, following, trial)

    first = Step(zero + Status.FORWARDS, start, zero, zero), trial_from(start, zero)
    return jax.lax.while_loop(lambda carry: carry[0].status < Status.MOVED, leapfrog, first)[0]


def choose(condition: Array, first: Chosen, second: Chosen) -> Chosen:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _first_true(*cases: tuple[Array, Array | int], otherwise: int) -> Array:
    result = jnp.asarray(otherwise, int)
    for condition, value in reversed(cases):
        result = jnp.where(condition, value, result)
    return result
