"""Steady states, stability and saddle paths, in the paper's continuous time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.integrate
import scipy.sparse
import scipy.sparse.linalg

from hcest.analysis.simulate import trend_before
from hcest.arrays import NumpyArray
from hcest.errors import InputError
from hcest.models import gong_greiner_semmler as theory
from hcest.models.model import Named, Names

HORIZON = 1500  # quarters after which a path counts as having arrived
STOCKS = ("k", "h")
COMPLEX_STEP = 1e-30
Path = dict[str, NumpyArray]


@dataclass(frozen=True)
class Economy:
    """Model I if `values` holds u, and otherwise Model II."""

    values: Mapping[str, float]
    printed_equation_13: bool = False

    @property
    def p(self) -> Names:
        return Names("parameter", self.values)

    @property
    def moving(self) -> tuple[str, ...]:
        return (*STOCKS, "c") if "u" in self.values else (*STOCKS, "c", "u")

    def steady_state(self) -> Named:
        p = self.p
        if not (p.p1 < 1 and p.rho > p.n):
            raise InputError(
                f"There is a steady state only if p1 < 1 and rho > n, but p1 = {p.p1:g}, rho = "
                f"{p.rho:g} and n = {p.n:g}. Choose other parameter values."
            )
        given = "u" in self.values
        return theory.steady_state_at(p.u, p) if given else theory.chosen_steady_state(p)

    def _levels(self, logs: NumpyArray, u: NumpyArray | float | None) -> Path:
        """u moves in the log of its odds, which keeps it between 0 and 1."""
        x = dict(zip(self.moving, np.exp(logs), strict=True))
        return {**x, "u": x["u"] / (1 + x["u"]) if "u" in x else u}

    def _steady_logs(self) -> NumpyArray:
        x = self.steady_state()
        return np.log([x[name] / (1 - x[name] if name == "u" else 1) for name in self.moving])

    def _motion(self, logs: NumpyArray, u: NumpyArray | float | None) -> NumpyArray:
        x = self._levels(logs, u)
        rates = theory.growth_rates(Names("variable", x), self.p, self.printed_equation_13)
        return np.array([rates[name] / (1 - x["u"] if name == "u" else 1) for name in self.moving])

    def roots(self) -> NumpyArray:
        """The roots of the system linearised at its steady state, in ascending order."""
        moved = self._steady_logs()[:, None] + 1j * COMPLEX_STEP * np.eye(len(self.moving))
        jacobian = self._motion(moved, self.values.get("u")).imag / COMPLEX_STEP
        return np.sort(np.linalg.eigvals(jacobian).real)

    def saddle_path(
        self,
        opening: tuple[float, float],
        quarters: NumpyArray,
        u: Callable[[NumpyArray], NumpyArray] | None = None,
    ) -> Path:
        """The path from k and h at these shares of the steady state. Model I takes `u` as given."""
        steady = self._steady_logs()

        def work(t: NumpyArray) -> NumpyArray:
            return u(t) if u else np.full(len(t), self.values.get("u", np.nan))

        def ends(first: NumpyArray, last: NumpyArray) -> NumpyArray:
            return np.append((first - steady)[:2] - np.log(opening), (last - steady)[2:])

        mesh = HORIZON * np.linspace(0, 1, 200) ** 2
        path = scipy.integrate.solve_bvp(
            lambda t, logs: self._motion(logs, work(t)),
            ends,
            mesh,
            np.tile(steady[:, None], len(mesh)),
            tol=1e-9,
            max_nodes=20_000,
        )
        if not path.success:
            raise InputError(f"No saddle path was found from {opening}. Open nearer to (1, 1).")
        return self._levels(path.sol(quarters), work(quarters))


def best_study_time(
    economy: Economy, opening: tuple[float, float], quarters: int = 600
) -> NumpyArray:
    """Model II's 1 - u in the middle of each quarter, by maximising utility over the stocks' paths.

    It uses no first-order condition, and so can judge equation 13. It needs zeta = 0.
    """
    p, steady = economy.p, economy.steady_state()
    t = np.arange(quarters + 1)
    discount = np.exp((p.n - p.rho) * (t[:-1] + 0.5))

    def choices(ends: NumpyArray) -> tuple[NumpyArray, NumpyArray]:
        """Consumption and study, from ln k and ln h at both ends of each quarter."""
        (k, h), (g_k, g_h) = np.exp((ends[:2] + ends[2:]) / 2), ends[2:] - ends[:2]
        study = ((g_h + p.delta_h) * h ** (1 - p.p1) / p.kappa) ** (1 / p.p2)
        return p.A * k**p.s * ((1 - study) * h) ** (1 - p.s) - (g_k + p.n + p.delta_K) * k, study

    def slopes(ends: NumpyArray) -> NumpyArray:
        c = [choices(ends + 1j * COMPLEX_STEP * e[:, None])[0] for e in np.eye(4)]
        return discount * np.real(c) ** -p.sigma * np.imag(c) / COMPLEX_STEP

    logs = np.log([steady["k"], steady["h"]]) + np.outer(np.exp(-t / 150), np.log(opening))
    logs[-1] = np.log([steady["k"], steady["h"]])
    place = 2 * t[:-1] + np.arange(4)[:, None]
    rows, columns = (index.ravel() for index in np.broadcast_arrays(place[:, None], place))
    for _ in range(200):
        ends = logs.ravel()[place]
        gradient = np.bincount(place.ravel(), slopes(ends).ravel())
        curvature = np.array(
            [slopes(ends + e[:, None]) - slopes(ends - e[:, None]) for e in 1e-7 * np.eye(4)]
        )
        hessian = scipy.sparse.csc_array((curvature.ravel() / 2e-7, (rows, columns)))
        step = scipy.sparse.linalg.spsolve(hessian[2:-2, 2:-2], gradient[2:-2])
        # Study is a ninth power of h's growth, so Newton's steps are kept short.
        logs[1:-1] -= step.reshape(-1, 2) * min(1, 0.01 / np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            return choices(logs.ravel()[place])[1]
    raise InputError("The direct maximisation did not converge. Open nearer to the steady state.")


def trend_growth(p: Names, u: NumpyArray) -> NumpyArray:
    """The trend variant's growth of h, where theta_t = beta theta_(t-1) + nu and theta_0 = 1."""
    powers = p.beta ** np.arange(len(u))
    theta = powers + p.nu * trend_before(powers)
    return p.kappa0 / theta * (1 - u) ** p.p2 - p.delta_h
