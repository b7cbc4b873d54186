"""The plain answer that `hcest replicate` ends with."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hcest.models.hc import model as hc
from hcest.papers.malley_woitek import as_published, published, sensitivity, verdict
from hcest.papers.malley_woitek.results import Results
from hcest.report.labels import explained
from hcest.report.terminal import wrapped
from hcest.runs.compare import Comparison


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
            "to these priors. --sensitivity shows how HC against RBC moves with wider ones."
        )
    for observables, comparison in comparisons.items():
        models = (comparison.fits[name] for name in ("HC", "RBC"))
        unknown = {name for fit in models for name in fit.summary["uninformed"]}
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
        f"All {len(summaries)} fits converged: "
        f"R-hat at most {max(w['max_r_hat'] for w in worst):.3f}, "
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
    comparisons = results.with_baseline
    sample = comparisons["per_capital"].fits["HC"].summary["data"]["sample"]
    evidence = results.tables["with_baseline"]
    blocks = [
        wrapped(f"HC against RBC, {sample}. {verdict.answer(comparisons)}"),
        f"{evidence.caption}\n{evidence.to_text()}",
        wrapped(f"{evidence.note} {verdict.WHAT_THE_BASELINE_IS}"),
        wrapped(verdict.variance_sentence(results.variance_explained)),
        "\n".join(f"{name}: {hc.labels[name]}." for name in comparisons),
        wrapped(convergence(comparisons, quick)),
        wrapped(against_the_paper(results.harmonic_gap)),
        "\n".join(wrapped(text, "  ") for text in caveats(comparisons)),
        *further_runs(results),
        f"Open {out / 'report.html'}. The paper's tables and figures, and each fit's\ndraws, "
        "impulse responses and variance decompositions, are beside it.",
    ]
    return "\n\n".join(filter(None, blocks))
