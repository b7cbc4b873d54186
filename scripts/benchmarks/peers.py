"""hcest against Herbst's `dsge` on the Smets-Wouters model, in one process on one core.

    pip install dsge "sympy==1.5.1"
    python -m scripts.benchmarks.peers

`dsge` runs its own file of the model, and both take the data that come with it. The run stops
unless the two log-likelihoods agree.
"""

import os
import sys
import time
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

from hcest.backend import configure_process

os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
configure_process()

import numpy as np  # noqa: E402

# Version 0.1.3 imports this name, which NumPy has since dropped, only to offer its own tests.
np.testing.Tester = lambda: SimpleNamespace(test=None)

from dsge.DSGE import DSGE  # noqa: E402
from dsge.filters import chand_recursion  # noqa: E402
from scipy.linalg import solve_discrete_lyapunov  # noqa: E402

import hcest  # noqa: E402

MODEL = Path(__file__).resolve().parents[1] / "models" / "medium_scale.mod"
SERIES = [
    "output_growth", "consumption_growth", "investment_growth", "wage_growth", "hours",
    "inflation", "interest_rate",
]  # fmt: skip
OUR_NAMES = dict(
    constebeta="time_preference", constepinf="pi_bar", constelab="l_bar", ctrend="gamma_bar",
    calfa="alpha", csigma="sigma_c", cfc="Phi", csadjcost="varphi", chabb="h", cprobw="xi_w",
    csigl="sigma_l", cprobp="xi_p", cindw="iota_w", cindp="iota_p", czcap="psi", crpi="r_pi",
    crr="rho", cry="r_y", crdy="r_dy", crhoa="rho_a", crhob="rho_b", crhog="rho_g", crhoqs="rho_v",
    crhoms="rho_m", crhopinf="rho_p", crhow="rho_w", cmap="mu_p", cmaw="mu_w", cgy="rho_ga",
    siga="stderr_eta_a", sigb="stderr_eta_b", sigg="stderr_eta_g", sigqs="stderr_eta_v",
    sigm="stderr_eta_m", sigpinf="stderr_eta_p", sigw="stderr_eta_w",
)  # fmt: skip
ROUNDS, CALLS = 9, 20


def milliseconds(works):
    """The median CPU time of each, over rounds in which they take turns."""
    times = {name: [] for name in works}
    for _ in range(ROUNDS + 1):
        for name, work in works.items():
            began = time.process_time()
            for _ in range(CALLS):
                np.asarray(work())
            times[name].append(1e3 * (time.process_time() - began) / CALLS)
    return {name: np.median(each[1:]) for name, each in times.items()}


def main():
    os.chdir(Path(str(files("dsge"))).parent)  # Its file names the data from there.
    stated = DSGE.read("dsge/examples/sw/sw.yaml")
    theirs = stated.compile_model()
    data = theirs.yy.set_axis(SERIES, axis=1)
    ours = hcest.build_posterior(MODEL, data, presample=0)
    values = {name: ours.model.parameters[name] for name in OUR_NAMES.values()}
    point = np.array([values[OUR_NAMES[str(name)]] for name in stated.parameters])
    expected, found = theirs.log_lik(point), ours.log_likelihood_at(values)
    if not abs(found - expected) < 1e-5:
        sys.exit(f"The log-likelihoods differ: {found} in hcest and {expected} in dsge.")

    C, T, R, Q, D, Z, H = (np.array(x, float, order="C") for x in theirs.system_matrices(point))
    start = np.zeros(C.shape), solve_discrete_lyapunov(T, R @ Q @ R.T)
    system = np.ascontiguousarray(data), C, T, R, Q, D, Z, H, *start
    position, with_gradient = ours.unconstrain(values), ours.target.compiled()
    works = {
        "hcest: log posterior": lambda: ours.log_density(position),
        "hcest: with its gradient": lambda: with_gradient(position),
        "`dsge`: its Chandrasekhar filter alone, on Numba": lambda: chand_recursion(*system, t0=0),
        "`dsge`: log-likelihood": lambda: theirs.log_lik(point),
    }
    times = milliseconds(works)
    print(f"Both give {found:.5f} on {len(data)} quarters.\n")
    print("| Work | Time | Against hcest's log posterior |\n|---|--:|--:|")
    for name, each in times.items():
        print(f"| {name} | {each:.2f} ms | {each / times['hcest: log posterior']:.1f} |")


if __name__ == "__main__":
    main()
