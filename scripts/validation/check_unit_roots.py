"""Check both unit-root tests by simulation. Fails if the Bayesian one is not calibrated."""

import argparse
import sys

import numpy as np
from scipy.signal import lfilter

from hcest.data.unit_roots import LUBRANO_V, unit_root_test

PERIODS = 180
SHORT = 40  # keeps the prior's explosive draws within float64's reach


def autoregression(rng, rho, a, periods):
    return lfilter([1], [1, -rho - a, a], rng.normal(size=periods + 100))[100:]


def rejection_rates(rng, replications):
    print(f"Share of {replications} series of {PERIODS} periods in which a unit root is rejected")
    print("trend   rho   ADF at 5%   Pr(rho >= 1) < 0.05   right number of lags")
    for trend in (False, True):
        for rho in (1.0, 0.95, 0.9):
            series = (autoregression(rng, rho, 0.3, PERIODS) for _ in range(replications))
            tests = [unit_root_test(z, trend=trend) for z in series]
            shares = np.mean(
                [
                    (t.statistic < t.critical_value, t.probability < 0.05, t.lags == 1)
                    for t in tests
                ],
                axis=0,
            )
            print(f"{trend!s:6} {rho:4.2f} {shares[0]:11.3f} {shares[1]:21.3f} {shares[2]:22.3f}")


def calibration(rng, replications):
    """With rho drawn from its prior, it is at least 1 as often as the posterior says."""
    worst = 0.0
    print("trend   stated Pr(rho >= 1)   series   mean stated   observed      z")
    for trend in (False, True):
        rhos = np.sqrt(1 + LUBRANO_V) * np.sin(rng.uniform(-np.pi / 2, np.pi / 2, replications))
        stated = np.empty(replications)
        for draw, rho in enumerate(rhos):
            shocks = rng.normal(size=SHORT)
            shocks[0] *= np.sqrt((1 + LUBRANO_V) / (1 + LUBRANO_V - rho**2))
            z = 5 + 0.3 * trend * np.arange(SHORT) + lfilter([1], [1, -rho], shocks)
            stated[draw] = unit_root_test(z, trend=trend, lags=0).probability
        for low, high in ((0, 0.05), (0.05, 0.3), (0.3, 0.7), (0.7, 1.01)):
            inside = (low <= stated) & (stated < high)
            p, happened = stated[inside], rhos[inside] >= 1
            z_score = (happened - p).sum() / np.sqrt((p * (1 - p)).sum())
            worst = max(worst, abs(z_score))
            print(
                f"{trend!s:6} {low:12.2f} to {min(high, 1):4.2f} {len(p):8} {p.mean():13.3f} "
                f"{happened.mean():10.3f} {z_score:6.1f}"
            )
    return worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    replications = parser.parse_args().replications
    rng = np.random.default_rng(0)
    rejection_rates(rng, replications)
    if not calibration(rng, 10 * replications) < 3.5:
        sys.exit("The posterior probabilities are not calibrated.")


if __name__ == "__main__":
    main()
