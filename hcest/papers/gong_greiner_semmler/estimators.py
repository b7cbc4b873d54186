"""The paper's steps, by GMM and least squares, and a joint estimator. Each reports its rank.

A residual is an observed growth rate less the model's. The paper names no instruments, so the
moments are the residuals' means. Its simulated annealing is replaced by a local search: no step
has more moments than unknowns, and a zero of the moments is a global minimum.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize
from statsmodels.stats.sandwich_covariance import S_hac_simple

from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.models import gong_greiner_semmler as theory
from hcest.models.model import Names
from hcest.papers.gong_greiner_semmler import samples
from hcest.papers.gong_greiner_semmler.dynamics import trend_growth
from hcest.papers.gong_greiner_semmler.samples import PaperData

PRESETS = {"rho": 0.01, "sigma": 2.0}
PRESET_CAPITAL_SHARE = 0.4
NEWEY_WEST_LAGS = 3
MOST_EVALUATIONS = 300
DIFFERENCE = 1e-5  # relative to the parameter
RANK_TOLERANCE = 1e-7
MET = 1e-10  # a moment this small counts as zero
EDUCATION = ("kappa", "p1", "p2", "delta_h")
TREND = ("kappa0", "p2", "delta_h", "nu", "beta")

Values = Mapping[str, float]
# Equation by quarter. Parameters may be columns of trial values, which add an axis in front.
Residuals = Callable[[Mapping[str, Any]], NumpyArray]


@dataclass(frozen=True)
class Step:
    """`values` holds every parameter. With a rank below the number of `free` ones they are one
    of a continuum of solutions; `loose` names those that vary along it, and there is no `se`."""

    name: str
    values: dict[str, float]
    free: Sequence[str]
    se: dict[str, float]
    rank: int
    loose: list[str]
    converged: bool


def residuals(sample: PaperData, equations: str) -> Residuals:
    levels = Names("variable", sample.levels)

    def of(values: Values) -> NumpyArray:
        rates = theory.growth_rates(levels, Names("parameter", {**values, "n": sample.n}))
        gaps = np.broadcast_arrays(*(sample.growth[name] - rates[name] for name in equations))
        return np.stack(gaps, axis=-2)

    return of


def long_run_covariance(moments: NumpyArray) -> NumpyArray:
    """Newey and West's estimate. As in the paper, the moments are not demeaned."""
    return S_hac_simple(moments.T, NEWEY_WEST_LAGS) / moments.shape[1]


def _minimise(
    name: str,
    errors: Residuals,
    start: Values,
    free: Sequence[str],
    covariance: Callable[[Values, NumpyArray], NumpyArray],
    held: int = 0,
) -> Step:
    """The last `held` of the free parameters count towards the rank, but are not moved."""
    opening = np.array([start[parameter] for parameter in free], float)
    moved = len(free) - held

    def whole(x: NumpyArray) -> NumpyArray:
        return np.append(x, opening[moved:])

    def at(x: NumpyArray) -> dict[str, float]:
        return {**start, **dict(zip(free, x, strict=True))}

    def jacobian(x: NumpyArray) -> NumpyArray:
        steps = DIFFERENCE * np.maximum(np.abs(x), 0.01)
        trials = x + np.vstack([np.diag(steps), -np.diag(steps)])
        up, down = errors(at(trials.T[..., None])).reshape(2, len(x), -1)
        return (up - down).T / (2 * steps)

    # The search is unbounded, and turns back by itself from where the model is not defined.
    try:
        with np.errstate(all="ignore"):
            found = scipy.optimize.least_squares(
                lambda x: errors(at(whole(x))).ravel(),
                opening[:moved],
                lambda x: jacobian(whole(x))[:, :moved],
                x_scale="jac",
                ftol=1e-12,
                xtol=1e-12,
                gtol=None,
                max_nfev=MOST_EVALUATIONS,
            )
            values, slopes = at(whole(found.x)), np.asarray_chkfinite(jacobian(whole(found.x)))
    except ValueError:  # it has started or ended where the residuals have no value or slope
        return Step(name, at(np.full(len(free), np.nan)), free, {}, 0, [], converged=False)
    lengths = np.linalg.norm(slopes, axis=0)
    scaled = slopes / np.where(lengths > 0, lengths, 1)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    rank = int((sizes > RANK_TOLERANCE * sizes[0]).sum())
    moves = np.abs(directions[rank:]).max(axis=0, initial=0)
    loose = [parameter for parameter, move in zip(free, moves, strict=True) if move > 1e-4]
    se = {}
    if rank == len(free):
        inverse = np.linalg.pinv(scaled) / lengths[:, None]
        se = dict(zip(free, np.sqrt(np.diag(covariance(values, inverse))), strict=True))
    return Step(name, values, free, se, rank, loose, bool(found.success))


def gmm(
    name: str,
    errors: Residuals,
    start: Values,
    free: Sequence[str],
    held: int = 0,
    printed_variance: bool = False,
) -> Step:
    """Two passes: W = I, then W = S^-1. If the first meets every moment, W cannot matter."""

    def weighted(root: NumpyArray, start: Values) -> Step:
        def covariance(values: Values, inverse: NumpyArray) -> NumpyArray:
            moments = root @ errors(values)
            S = long_run_covariance(moments)
            return (
                inverse @ (np.linalg.inv(S) if printed_variance else S) @ inverse.T / len(moments.T)
            )

        return _minimise(
            name, lambda v: errors(v).mean(axis=-1) @ root.T, start, free, covariance, held
        )

    first = weighted(np.eye(len(errors(start))), start)
    moments = errors(first.values)
    if not np.abs(moments.mean(axis=1)).max() > MET:
        return first
    S = long_run_covariance(moments)
    if np.linalg.cond(S) > 1 / RANK_TOLERANCE**2:  # the moments do not vary, so there is no W
        return replace(first, converged=False)
    return weighted(np.linalg.inv(np.linalg.cholesky(S)), first.values)


def least_squares(name: str, errors: Residuals, start: Values, free: Sequence[str]) -> Step:
    def covariance(values: Values, inverse: NumpyArray) -> NumpyArray:
        e = errors(values)
        return inverse @ inverse.T * np.square(e).sum() / (e.size - len(free))

    return _minimise(name, errors, start, free, covariance)


def papers_steps(sample: PaperData, start: Values, presets: Values = PRESETS) -> list[Step]:
    """Table 2's three steps if `start` holds Model I's u, and otherwise Table 3's."""
    model = "I" if "u" in start else "II"
    technology = ("s", "A") if model == "I" else ("s", "A", "zeta")
    first = gmm(
        f"{model}.1", residuals(sample, "kc"), {**start, **presets}, technology, len(technology) - 2
    )
    second = least_squares(f"{model}.2", residuals(sample, "c"), first.values, ("rho", "sigma"))
    if model == "I":
        return [
            first,
            second,
            least_squares("I.3", residuals(sample, "h"), second.values, EDUCATION),
        ]
    return [first, second, gmm("II.3", residuals(sample, "hu"), second.values, EDUCATION)]


def joint(sample: PaperData, start: Values, sd: Values | None = None) -> Step:
    """All equations at once, each divided by its error's `sd`, or else by its series' own."""
    model, equations, extra = ("I", "khc", ()) if "u" in start else ("II", "khcu", ("zeta",))
    scale = np.array([[sd[name] if sd else sample.growth[name].std()] for name in equations])
    errors, free = residuals(sample, equations), ("s", "A", "rho", "sigma", *EDUCATION, *extra)
    step = least_squares(f"{model}, joint", lambda values: errors(values) / scale, start, free)
    if sd or not step.rank:
        return step
    # A second pass weights each equation by its residuals.
    sizes = np.sqrt(np.square(errors(step.values)).mean(axis=1))
    return joint(sample, step.values, dict(zip(equations, sizes, strict=True)))


def trend_step(sample: PaperData, start: Values) -> Step:
    def errors(values: Values) -> NumpyArray:
        return sample.growth["h"] - trend_growth(Names("parameter", values), sample.levels["u"])

    return least_squares("trend", errors, start, TREND)


def data_step(table: pd.DataFrame, start: Values) -> Step:
    """The paper's choice of mu_h, for which h is rebuilt at each trial.

    Both moments depend on the unknowns through mean output per capital alone, so A can do all
    that the three can.
    """
    sample, education = samples.from_table(table), table["education"].to_numpy()

    def rebuilt(mu_h: float, delta_h: float) -> NumpyArray:
        try:
            return samples.human_capital(education, mu_h, delta_h)[:-1]
        except InputError:  # a trial at which there is no opening stock
            return np.full(len(education) - 1, np.nan)

    def errors(values: Values) -> NumpyArray:
        trials = (np.squeeze(values[name]) for name in ("mu_h", "delta_h"))
        h = np.vectorize(rebuilt, signature="(),()->(t)")(*trials)
        return residuals(replace(sample, levels={**sample.levels, "h": h}), "kc")(values)

    fixed = {**start, **PRESETS, "s": PRESET_CAPITAL_SHARE, "mu_h": samples.MU_H}
    return gmm(
        "0", errors, {**fixed, "delta_h": samples.DEPRECIATION}, ("A", "delta_h", "mu_h"), held=2
    )
