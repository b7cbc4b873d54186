"""Do HC, RBC and Smets-Wouters forecast better than a VAR, or than the errors alone?

    python scripts/validation/compare_forecasts.py [--smets-wouters FILE] [--figure docs/forecasts]

It evaluates HC, RBC and RBC's baseline against `bvar` on the bundled data. Given the authors' data,
it does the same for Smets-Wouters, over the quarters of their own comparison. It prints a table
and draws the figure of docs/evaluation.md. Run again, it resumes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import hcest
from hcest.backend import configure_process

SIGNIFICANT = 0.05
SHOWN_HORIZONS = (1, 4, 8)


def evaluations(args):
    options = {"resume": True, "workers": args.workers, "draws": args.draws}
    models = [*args.models, "bvar"]
    if args.baseline:
        models.insert(-1, hcest.build_posterior("rbc", no_shocks=True))
    yield hcest.evaluate(models, start=args.start, out=args.out / "us", **options)
    if args.smets_wouters:
        from hcest.data import ReadOptions
        from hcest.papers.smets_wouters import observed, variants

        data = observed.read_observed(args.smets_wouters, ReadOptions(), None)
        posterior = variants.posterior_of("authors-code", data, args.smets_wouters)
        out = args.out / "smets-wouters"
        yield hcest.evaluate(posterior, "bvar", start="1990Q1", out=out, **options)


def against_the_var(evaluation):
    """By model and horizon: the lead in the joint log score with its p-value, and the geometric
    mean over the series of the RMSE as a share of the VAR's."""
    tests = evaluation.tests().query("series == '(all)' and against == 'bvar'")
    rmse = np.log(evaluation.scores().set_index(["model", "horizon", "series"])["rmse"])
    means = rmse.groupby(["model", "horizon"]).mean()
    keys = zip(tests["model"], tests["horizon"], strict=True)
    return tests.assign(rmse=[np.exp(means[model, h] - means["bvar", h]) for model, h in keys])


def draw(results):
    from hcest.report.style import GREY, legend, line_style, panels, zero_line

    figure, axes = panels(2 * len(results), 2, height=1.9)
    count = 0
    for left, right, evaluation in zip(axes[::2], axes[1::2], results, strict=True):
        for model, rows in against_the_var(evaluation).groupby("model", sort=False):
            style, count = line_style(count), count + 1
            label = {"medium_scale": "Smets-Wouters", "rbc-no-shocks": "Errors alone"}.get(model)
            left.plot(rows["horizon"], rows["advantage"], label=label or model.upper(), **style)
            clear = rows[rows["p_value"] < SIGNIFICANT]
            left.plot(clear["horizon"], clear["advantage"], "o", ms=4, color=style["color"])
            right.plot(rows["horizon"], rows["rmse"], **style)
        periods = evaluation.forecasts.dropna(subset="actual")["period"]
        left.set_title(f"Log score less the VAR's, {periods.min()} to {periods.max()}")
        right.set_title("RMSE over the VAR's")
        zero_line(left)
        right.axhline(1, color=GREY, linewidth=0.5, linestyle="-", zorder=0)
    for panel in axes:
        panel.set_xticks(range(1, 9))
        panel.margins(x=0.03)
    figure.supxlabel("Quarters ahead. A dot marks a difference that is significant at 5%.")
    legend(figure)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smets-wouters", type=Path, metavar="FILE", help="the authors' data")
    parser.add_argument("--models", nargs="+", default=["hc", "rbc"])
    parser.add_argument("--baseline", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--from", dest="start", default="1999Q1")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/compare-forecasts"))
    parser.add_argument("--figure", type=Path, help="without a suffix; by default in --out")
    args = parser.parse_args()
    configure_process()
    from hcest.report.style import save_figure, styled

    results = list(evaluations(args))
    save_figure(styled(draw)(results), args.figure or args.out / "forecasts")
    for evaluation in results:
        print(evaluation, end="\n\n")
        pairs = evaluation.tests().query("series == '(all)' and horizon in @SHOWN_HORIZONS")
        print(pairs.drop(columns=["score", "series"]).round(3).to_string(index=False), end="\n\n")
    table = pd.concat(map(against_the_var, results)).query("horizon in @SHOWN_HORIZONS")
    columns = ["model", "horizon", "advantage", "p_value", "rmse"]
    print(table[columns].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
