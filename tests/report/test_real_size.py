"""Figures of a model with many shocks, variables and long names, measured as they are drawn."""

from itertools import combinations, product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg

import hcest
from hcest.report import histories
from hcest.report.distributions import predictive_figure, prior_posterior_figure
from hcest.report.labels import parameter_labels, variable_labels
from hcest.report.layout import lay_out
from hcest.report.responses import fevd_figures, irf_figures
from hcest.report.style import pages, panels, remark_figure, save_figures, styled
from hcest.report.typeset import can_draw, symbol, width, wrap
from hcest.report.view import FitView, Options

SHOCKS = [f"e{number}" for number in range(18)]
NAMES = [f"v{number}" for number in range(40)]
LABELS = variable_labels(
    {
        **{
            name: f"Shock {name} to the marginal efficiency of investment, in US$"
            for name in SHOCKS
        },
        **{name: f"Real {name} per head, at annual rates, in US$ and CA$" for name in NAMES[3:]},
        "v1": "an_unbroken_name_that_goes_on_and_on_" + "W" * 90,
    },
    {"v0": r"\frac{\hat W_t}{P_t}", "v2": r"\nosuchcommand{x}"},
)
QUARTERS = pd.period_range("1965Q1", periods=40, freq="Q")


def table(columns, **axes):
    """Random values for every combination of the axes, in rising order across `columns`."""
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    values = np.random.default_rng(0).uniform(size=(len(frame), len(columns)))
    frame[columns] = np.sort(values, axis=1)
    return frame


def responses(shocks=SHOCKS, names=NAMES):
    columns = ["hpd90_lower", "median", "hpd90_upper"]
    frame = table(columns, shock=shocks, variable=names, horizon=range(4))
    frame[columns] *= -0.0007
    return frame


def shares(kinds, names, sources):
    return table(["mean"], kind=kinds, variable=names, source=sources, horizon=[1, 12, 20, 400])


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


@styled
def drawn_texts(figure):
    """Each text that reaches the renderer, with its box."""
    lay_out(figure)
    renderer, seen = RendererAgg(*figure.bbox.size, figure.dpi), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.text.Text.draw", lambda text, _: seen.setdefault(text))
        figure.draw(renderer)
    shown = [text for text in seen if text.get_visible() and text.get_text()]
    return [(text.get_text(), text.get_window_extent(renderer)) for text in shown]


def _decomposition():
    sources = [*SHOCKS, "initial", "errors"]
    rows = table(["mean"], kind=["observed"], source=sources, variable=NAMES[:4], period=QUARTERS)
    return histories.decomposition_figures(
        rows, list(product(["observed"], NAMES[:4])), LABELS, True
    )


def _forecast():
    columns = ["lower", "q25", "median", "q75", "upper"]
    rows = table(columns, kind=["observed"], variable=NAMES[:6], period=range(10041, 10045))
    past = {("observed", name): pd.Series(0.5, range(10001, 10041)) for name in NAMES[:6]}
    return [histories.forecast_figure(rows.assign(horizon=4), past, LABELS)]


def _parameters():
    draws = dict(zip(NAMES, np.random.default_rng(0).normal(1, 1e-4, (8, 200)), strict=False))
    labels = parameter_labels(list(draws), LABELS, dict.fromkeys(NAMES[3:], r"100(\beta^{-1}-1)"))
    return [prior_posterior_figure(draws, {"Posterior": draws}, labels)]


def _predictive():
    axes = dict(transform=["change"], statistic=["mean", "sd", "kurtosis"], variable=NAMES[:12])
    return [predictive_figure(table(["lower", "data", "upper"], **axes), LABELS)]


LARGE = {
    "responses": lambda: irf_figures(dict.fromkeys("ab", responses(["e0"])), NAMES[:20], LABELS),
    "shocks in rows": lambda: irf_figures({"a": responses(SHOCKS[:3])}, NAMES[:2], LABELS),
    "variances": lambda: fevd_figures(shares(["model"], NAMES, SHOCKS), NAMES[:7], [], LABELS),
    "decomposition": _decomposition,
    "forecast": _forecast,
    "parameters": _parameters,
    "predictive": _predictive,
}


@pytest.mark.parametrize("kind", LARGE)
def test_nothing_overlaps_or_leaves_the_figure(kind):
    (figure,) = LARGE[kind]()
    texts = drawn_texts(figure)
    assert len(texts) > 3 * len(figure.axes)
    assert figure.get_figheight() <= 1.5 * figure.get_figwidth()
    assert not [(a, b) for (a, one), (b, other) in combinations(texts, 2) if one.overlaps(other)]
    for text, box in texts:
        assert figure.bbox.padded(0.5).count_contains(box.corners()) == 4, text
        assert not any(box.overlaps(axes.bbox) for axes in figure.axes), text
        assert "\ufdd0" not in text
    assert min(axes.bbox.height for axes in figure.axes) > 0.5 * figure.dpi


def test_each_shock_has_its_pages_and_no_flat_panel():
    irf = responses(SHOCKS[:3], NAMES[:22])
    flat = (irf["shock"] == "e1") & ~irf["variable"].isin(["v3", "v9"])
    irf.loc[flat, ["hpd90_lower", "median", "hpd90_upper"]] *= 1e-16
    irf.loc[irf["shock"] == "e2", ["hpd90_lower", "median", "hpd90_upper"]] = 0.0
    figures = irf_figures({"a": irf}, NAMES[:22], {})
    assert [figure.get_suptitle() for figure in figures] == ["Shock: e0"] * 2 + ["Shock: e1"]
    assert [titles(figure) for figure in figures] == [NAMES[:11], NAMES[11:22], ["v3", "v9"]]


def test_only_variables_in_logs_are_in_per_cent():
    irf = responses(["e"], ["y_level", "r"])
    (figure,) = irf_figures({"a": irf}, ["y_level", "r"], {}, percent=["y_level"])
    assert titles(figure) == ["y, level, %", "r"]
    drawn = np.concatenate([axes.lines[0].get_ydata() for axes in figure.axes])
    np.testing.assert_allclose(drawn, irf["median"] * np.repeat([100, 1], 4))


def test_a_variance_decomposition_is_drawn_once():
    own = shares(["model"], ["x", "y"], ["a", "b"])
    twice = own[own["variable"] == "y"].assign(variable="twice_y")
    observed = own[own["variable"] == "x"].assign(kind="observed")
    errors = observed[observed["source"] == "a"].assign(source="errors")
    for size, expected in ((0.0, ["x", "y"]), (0.1, ["x, with errors", "x", "y"])):
        fevd = pd.concat([observed, errors.assign(mean=size), own, twice])
        (figure,) = fevd_figures(fevd, ["x", "y", "twice_y"], ["x"], {})
        assert titles(figure) == expected
        assert "of y are also those of twice_y" in figure.get_supxlabel()
        assert len(figure.legends[0].texts) == 2 + bool(size)


@pytest.mark.parametrize("grouped", [True, False])
def test_groups_and_merged_shocks_keep_the_sum(grouped):
    sources = [*SHOCKS, "initial", "steady state"]
    rows = table(["mean"], kind=["observed"], source=sources, variable=["y"], period=QUARTERS)
    if grouped:
        rows["group"] = rows["source"].replace(SHOCKS[1:], "Demand")
    (figure,) = histories.decomposition_figures(rows, [("observed", "y")], {}, False)
    expected = rows[rows["source"] != "steady state"].groupby("period")["mean"].sum()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), expected)
    entries = [text.get_text() for text in figure.legends[0].texts]
    if grouped:
        assert entries == ["Sum", "e0", "Demand", "Initial state"]
    else:
        assert (len(entries), entries[-2]) == (16, "Other shocks")


@given(st.integers(0, 200), st.integers(1, 20))
def test_pages_keep_everything_in_order(count, most):
    parts = pages(range(count), most)
    assert [item for part in parts for item in part] == list(range(count))
    assert all(0 < len(part) <= most for part in parts)


def test_a_long_list_of_panels_makes_a_figure_wider():
    figure, _ = panels(12, columns=1, height=2)
    assert figure.get_figheight() <= 1.5 * figure.get_figwidth()


def test_a_shorter_set_of_pages_removes_only_our_own(tmp_path):
    files = save_figures([remark_figure(text) for text in "abc"], tmp_path / "irf")
    assert [path.name for path in files] == ["irf.pdf", "irf.png", "irf-2.png", "irf-3.png"]
    assert b"/Count 3" in files[0].read_bytes()
    files[3].write_text("the user's own")
    save_figures([remark_figure("a")], tmp_path / "irf")
    assert [path.exists() for path in files] == [True, True, False, True]


@settings(max_examples=25)
@given(st.text("ab_ $\\{^", max_size=40), st.text("x\\{}^_$ ", max_size=6))
def test_any_name_beside_any_tex_is_wrapped_and_drawn(words, tex):
    text = parameter_labels(["p"], {"p": words}, {"p": tex})["p"]
    wrapped = wrap(text, 1.0, 8, most_lines=99)
    assert "".join(wrapped.split()) == "".join(text.split())
    assert width(wrapped, 8) <= 1.0
    assert len(drawn_texts(remark_figure(wrapped))) == 1


def test_tex_that_cannot_be_drawn_gives_way_to_the_name():
    assert can_draw(r"{\hat \pi}^{obs}")
    bad = [r"\nosuch", "{x", "a$b", "x^a^b", "", "{" * 500 + "x" + "}" * 500, "x" * 99]
    assert variable_labels({}, dict(enumerate(bad))) == {}
    assert parameter_labels(["a"], {"a": "US$"}, {"a": r"\alpha"}) == {
        "a": symbol(r"\alpha") + ": US$"
    }


def stored_fit(series, **summary):
    """A fit whose model cannot be loaded. Its variable `copy` responds as v0 does."""

    class Stored(SimpleNamespace):
        @property
        def posterior(self):
            raise hcest.InputError("No model.")

    irf = responses(["e"], [*NAMES, "v5_level"])
    irf = pd.concat([irf, irf[irf["variable"] == "v0"].assign(variable="copy")])
    summary = {"data": {"series": series}, "trending": ["v5"], **summary}
    return Stored(summary=summary, irf=lambda horizon: irf, fevd=lambda: irf.assign(kind="model"))


@pytest.mark.parametrize(
    ("fit", "chosen", "shown"),
    [
        (stored_fit(["v0"], reported=["v9", "copy", "v5"]), [], ["v0", "v9", "v5_level"]),
        (stored_fit(["v30", "v20"], labels={"v1": "Output"}), [], ["v30", "v20"]),
        (stored_fit(["v5"], trending=[]), [], ["v5"]),
        (stored_fit(["gdp"], labels={"v7": "Output"}), [], ["v7"]),
        (stored_fit(["v0"], reported=["v9"]), ["copy", "v5"], ["copy", "v5", "v5_level"]),
    ],
)
def test_which_responses_are_shown(fit, chosen, shown):
    assert FitView(fit, Options(variables=chosen)).shown_responses == shown


def test_the_first_release_stored_hpd_bands():
    folder = Path(__file__).parents[1] / "runs" / "samples" / "run_format_1"
    irf, stored = hcest.load(folder).irf(), pd.read_csv(folder / "irf.csv")
    for name in ("lower", "upper", "lower_unit", "upper_unit"):
        np.testing.assert_allclose(irf[[name, f"hpd90_{name}"]], stored[[name, name]], rtol=1e-12)


@pytest.mark.parametrize("comma", [",", ", "])
def test_the_name_of_a_matrix_entry_is_broken_between_its_words(comma):
    wrapped = wrap(f"Gamma[consumption{comma}consumption]", 0.95, 8)
    assert wrapped.split("\n") == ["Gamma[", "consumption,", "consumption]"]
