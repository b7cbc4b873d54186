"""The plain answer that `hcest replicate` ends with."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hcest.models.hc import model as hc
from hcest.papers.malley_woitek import as_published, published, sensitivity
from hcest.papers.malley_woitek.results import Results
from hcest.report.labels import explained
from hcest.report.terminal import wrapped
from hcest.runs.compare import Comparison


def answer(comparisons: Mapping[str, Comparison]) -> str:
    """Which model wins, in one sentence."""
    winners = {comparison.table.index[0] for comparison in comparisons.values()}
    if len(winners) > 1:
        return "Which model fits better depends on the observables."
    return f"{winners.pop()} fits the data better, on both sets of observables."


def evidence_rows(comparisons: Mapping[str, Comparison]) -> list[str]:
    rows = [f"{'Observables':<13}{'HC':>9}{'RBC':>9}   Log Bayes factor"]
    for observables, comparison in comparisons.items():
        table = comparison.table
        value, loser = table["log_marginal_likelihood"], table.iloc[1]
        rows.append(
            f"{observables:<13}{value['HC']:>9.2f}{value['RBC']:>9.2f}   "
            f"{-loser['log_bayes_factor']:.2f} (s.e. {loser['log_bayes_factor_se']:.2f}) for "
            f"{table.index[0]}: {loser['strength'] if comparison.reliable else 'rough'}"
        )
    return rows


def against_the_paper(harmonic: float) -> str:
    return (
        f"The paper reports {published.LOG_BAYES_FACTOR} for HC. That sets HC on per_capital "
        "against RBC on per_trend: different data, so it is no Bayes factor. It also rests on an "
        "improper prior and on the harmonic mean, which is biased upwards. (The same subtraction "
        f"of harmonic means gives {harmonic:.1f} here.)"
    )


def caveats(comparisons: Mapping[str, Comparison]) -> list[str]:
    """What limits the verdict: bounds that bind, parameters without information, and warnings."""
    fits = {
        f"{name} on {observables}": fit.summary
        for observables, comparison in comparisons.items()
        for name, fit in comparison.fits.items()
    }
    texts = []
    if pressed := comparisons["per_capital"].fits["HC"].summary["pressed_bounds"]:
        listed = "; ".join(
            f"the {side} bound of {', '.join(names)}"
            for side in ("lower", "upper")
            if (names := [explained(name, hc.labels) for name in pressed if pressed[name] == side])
        )
        texts.append(
            f"HC's posterior presses against the prior's bounds: {listed}. So the verdict belongs "
            "to these priors. --sensitivity shows how it moves with wider ones."
        )
    for observables, comparison in comparisons.items():
        unknown = {name for fit in comparison.fits.values() for name in fit.summary["uninformed"]}
        if unknown:
            listed = ", ".join(explained(name, hc.labels) for name in sorted(unknown))
            texts.append(f"{listed} drops out of {observables}: there its posterior is its prior.")
    said = ("The posterior presses", "The data say nothing", "NOT CONVERGED")
    for name, summary in fits.items():
        texts += [f"{name}: {text}" for text in summary["warnings"] if not text.startswith(said)]
    return texts


def convergence(comparisons: Mapping[str, Comparison], quick: bool) -> str:
    summaries = [fit.summary for each in comparisons.values() for fit in each.fits.values()]
    if quick:
        return "This was a quick run, so every figure is rough. Run without --quick to rely on it."
    if failed := [summary for summary in summaries if not summary["converged"]]:
        return " ".join(f"{s['model']} on {s['observables']}: {s['warnings'][0]}" for s in failed)
    worst = [summary["diagnostics"] for summary in summaries]
    text = (
        f"All four fits converged: R-hat at most {max(w['max_r_hat'] for w in worst):.3f}, "
        f"ESS at least {min(min(w['min_ess_bulk'], w['min_ess_tail']) for w in worst):.0f}"
    )
    if worst[0]["divergences"] is not None:
        text += (
            f", at most {max(w['divergences'] / w['sampled_draws'] for w in worst):.1%} divergences"
        )
    return text + "."


def further_runs(results: Results) -> list[str]:
    """The results of --as-published and --sensitivity."""
    texts = []
    if results.corrections is not None:
        texts += [wrapped(as_published.WARNING), results.tables["as_published"].to_text()]
    if results.sensitivity is not None:
        table = results.tables["sensitivity"]
        narrow = replace(table, frame=table.frame.iloc[:, :-1])
        texts += [wrapped(sensitivity.verdict(results.sensitivity)), narrow.to_text()]
    return texts


def summary_text(results: Results, quick: bool, out: Path) -> str:
    """The whole printed answer."""
    comparisons = results.comparisons
    sample = comparisons["per_capital"].fits["HC"].summary["data"]["sample"]
    blocks = [
        f"HC against RBC, {sample}. {answer(comparisons)}",
        "\n".join(["Log marginal likelihoods", *evidence_rows(comparisons)]),
        "\n".join(f"{name}: {hc.labels[name]}." for name in comparisons),
        wrapped(convergence(comparisons, quick)),
        wrapped(against_the_paper(results.harmonic_gap)),
        "\n".join(wrapped(text, "  ") for text in caveats(comparisons)),
        *further_runs(results),
        f"Open {out / 'report.html'}. The paper's tables and figures, and each fit's\ndraws, "
        "impulse responses and variance decompositions, are beside it.",
    ]
    return "\n\n".join(filter(None, blocks))
