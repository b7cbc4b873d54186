"""What each remedy for the pandemic does to the estimates, and to the verdict on HC and RBC.

    python scripts/validation/compare_remedies.py results/remedies

It fits each model to the bundled data under each remedy, and prints the tables of
docs/extreme-quarters.md. Repeat the command to resume it.
"""

import argparse
from pathlib import Path
from typing import Any

import hcest
from hcest.backend import configure_process

PANDEMIC = "2020Q1:2020Q3"
# By folder name: the row's title, and the arguments of `build_posterior`.
REMEDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "before": ("stop in 2019Q4", {"sample": ":2019Q4"}),
    "none": ("no remedy", {}),
    "exclude": (f"exclude {PANDEMIC}", {"exclude": PANDEMIC}),
    "shocks": ("scales on the shocks", {"scales": {"periods": PANDEMIC}}),
    "both": ("scales on shocks and errors", {"scales": {"periods": PANDEMIC, "errors": True}}),
}
SHOWN = ("rho_a", "sigma_a", "sigma", "trace_Sigma", "scale_2020Q2", "scale_decay")


def fitted(model: str, remedy: str, folder: Path, draws: int | None) -> "hcest.Fit":
    if (folder / "summary.json").exists():
        return hcest.load(folder)
    settings: dict[str, Any] = {"sample": ":", **REMEDIES[remedy][1]}
    posterior = hcest.build_posterior(model, **settings)
    return hcest.estimate(posterior, draws=draws, out=folder, resume=folder.exists())


def markdown(rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def verdict_row(fits: "dict[str, hcest.Fit]") -> list[str]:
    evidence = [fit.evidence().loc["bridge"] for fit in fits.values()]
    outliers = {each["period"] for fit in fits.values() for each in fit.summary.get("outliers", ())}
    return [
        *(f"{each['value']:.1f} ({each['se']:.2f})" for each in evidence),
        hcest.compare(*fits.values(), names=list(fits)).verdict() if len(fits) > 1 else "",
        ", ".join(sorted(outliers)) or "none",
    ]


def estimates_row(fit: "hcest.Fit", names: list[str]) -> list[str]:
    cell = "{median:.3g} [{hpd90_lower:.3g}, {hpd90_upper:.3g}]"
    table = fit.summary["parameters"]
    cells = [cell.format(**table[name]) if name in table else "" for name in names]
    return [*cells, "yes" if fit.converged else "NO"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for the fits")
    parser.add_argument("--models", nargs="+", default=["hc", "rbc"])
    parser.add_argument("--remedies", nargs="+", default=list(REMEDIES), choices=REMEDIES)
    parser.add_argument("--parameters", nargs="+", default=list(SHOWN))
    parser.add_argument("--draws", type=int, help="by default, until each fit converges")
    asked = parser.parse_args()
    configure_process()

    models = {Path(model).stem: model for model in asked.models}
    verdicts = [["Remedy", *(f"ln evidence, {name}" for name in models), "Verdict", "Outliers"]]
    estimates = [["Model", "Remedy", *asked.parameters, "Converged"]]
    for remedy in asked.remedies:
        title = REMEDIES[remedy][0]
        fits = {
            name: fitted(model, remedy, asked.out / f"{name}-{remedy}", asked.draws)
            for name, model in models.items()
        }
        verdicts.append([title, *verdict_row(fits)])
        estimates += [[name, title, *estimates_row(fits[name], asked.parameters)] for name in fits]
    estimates[1:] = sorted(estimates[1:], key=lambda row: list(models).index(row[0]))
    print(markdown(verdicts), markdown(estimates), sep="\n\n")


if __name__ == "__main__":
    main()
