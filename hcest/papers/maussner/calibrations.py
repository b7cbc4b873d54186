"""The calibration behind each table."""

from dataclasses import dataclass
from functools import cached_property

from hcest.models import maussner
from hcest.models.model import Model
from hcest.solver.calibration import calibrate
from hcest.solver.second_order import DecisionRule, decision_rule

HOURS, VELOCITY, GROWTH, LABOUR_SHARE = 0.28, 0.837, 1.005, 0.66
OUTPUT_PER_CAPITAL = 0.0753
# Free parameter -> the target that it is set to meet, and its value.
_MONEY = {"gamma": ("c/b", VELOCITY)}
_EXOGENOUS = {**_MONEY, "theta": ("N", HOURS)}
TARGETS = {
    "exogenous": _EXOGENOUS,
    "market": {**_EXOGENOUS, "Z_A": ("a", GROWTH), "alpha": ("labour_share", LABOUR_SHARE)},
    "home": {**_MONEY, "theta": ("N1", HOURS), "Z_A": ("a", GROWTH)},
}


@dataclass(frozen=True, eq=False)
class Economy:
    variant: str
    values: dict[str, float]

    @property
    def model(self) -> Model:
        # The home variant differs from the market one in its values alone.
        return maussner.exogenous if self.variant == "exogenous" else maussner.market

    @cached_property
    def rule(self) -> DecisionRule:
        return decision_rule(self.model, self.values)

    def steady(self, variable: str) -> float:
        return float(self.rule.steady_state[self.model.variables.index(variable)])

    def changed(self, **changes: float) -> "Economy":
        return Economy(self.variant, {**self.values, **changes})

    def meeting(self, targets: dict[str, tuple[str, float]]) -> "Economy":
        values = calibrate(self.model, dict(targets.values()), list(targets), self.values)
        return Economy(self.variant, values)


def calibrated(variant: str, **changes: float) -> Economy:
    defaults = dict(getattr(maussner, variant).parameters)
    return Economy(variant, defaults).changed(**changes).meeting(TARGETS[variant])


def without_growth(economy: Economy, hours_by: str | None) -> Economy:
    """The model without growth. `hours_by` names the parameter that holds hours; with None the
    preferences are kept, and hours move."""
    targets = {"Z_A": ("a", 1.0)}
    return economy.meeting({**targets, **_MONEY, hours_by: ("N", HOURS)} if hours_by else targets)


def beta_for_capital(economy: Economy) -> float:
    """The beta at which the one-sector economy has the paper's y / k."""
    return economy.meeting({"beta": ("y/k", OUTPUT_PER_CAPITAL)}).values["beta"]


def beta_for_real_rate(eta: float) -> float:
    """The beta that keeps the baseline's real interest rate at another eta."""
    baseline = maussner.market.parameters
    return baseline["beta"] * GROWTH ** (eta - baseline["eta"])


def log_utility(beta_exogenous: float, beta_market: float) -> dict[str, Economy]:
    return {
        "A1": calibrated("exogenous", eta=1, nu=0, phi=0, beta=beta_exogenous),
        "A2": calibrated("exogenous", eta=1, beta=beta_exogenous),
        "A7, growth": calibrated("market", eta=1, nu=0, beta=beta_market),
    }


def economies_of_the_tables() -> dict[str, Economy]:
    exogenous, market = calibrated("exogenous"), calibrated("market")
    # The paper gives no beta for eta = 1. These are its own two rules, rounded as it rounds.
    logs = log_utility(
        round(beta_for_capital(exogenous.changed(eta=1)), 3), round(beta_for_real_rate(1), 3)
    )
    us_money = dict(g=1.013, rho_g=0.49, sigma_g=0.0089)
    return {
        "2": exogenous,
        "3": exogenous,
        "5": market,
        "6, growth": market,
        # The paper keeps both theta and hours, which is a steady state only with a wedge.
        "6, no growth": without_growth(market, "wedge"),
        "A1": logs["A1"],
        "A2": logs["A2"],
        "A3": calibrated("exogenous", **us_money),
        "A4": calibrated("market", **us_money),
        "A5": calibrated("market", zeta=1),
        "A6": calibrated("market", zeta=0.9),
        "A7, growth": logs["A7, growth"],
        "A7, no growth": without_growth(logs["A7, growth"], "theta"),
        "A8": calibrated("home"),
    }
