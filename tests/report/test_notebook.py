"""Figures, tables and progress, as a notebook shows them."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest

import hcest
from hcest.report.notebook import comparison_html
from hcest.report.page import Page
from hcest.report.tables import Table
from hcest.report.view import FitView
from hcest.runs.progress import Display
from tests import tiny_fit


@pytest.fixture
def fit(tmp_path):
    with tiny_fit.workspace(tmp_path):
        yield hcest.load(tmp_path / "run")


def test_a_figure_shows_itself_and_leaves_matplotlib_alone(fit):
    before = dict(dict.items(matplotlib.rcParams))
    figure = fit.plot_irf(horizon=5)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None
    assert dict(dict.items(matplotlib.rcParams)) == before
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), fit.irf(5)["median"])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("plot_irf", {"shocks": ["u"]}, "Unknown shock 'u'"),
        ("plot_fevd", {"variables": "yy"}, "Unknown variable 'yy'"),
        ("plot_posterior", {"parameters": ["roh"]}, "Did you mean 'rho'"),
        ("plot_forecast", {"by": ["e"]}, "Add those values"),
    ],
)
def test_a_wrong_name_is_refused(fit, method, options, message):
    with pytest.raises(hcest.InputError, match=message):
        getattr(fit, method)(**options)


def test_a_series_that_is_no_variable_has_responses(fit):
    """The stored fit is given another series, the change of y, at the same draws."""
    change = hcest.Observables(lambda past, now, p: {"dy": now.y - past.y})
    model = replace(fit.posterior.model, observables={"dy": change})
    posterior = hcest.build_posterior(model, fit.observed.rename(columns={"y": "dy"}))
    summary = fit.summary | {"data": fit.summary["data"] | {"series": ["dy"]}}
    fit = replace(fit, summary=summary, _make_posterior=lambda: posterior)
    rho = fit.idata["posterior"]["rho"].values
    expected = [1, np.median(rho - 1), np.median(rho**2 - rho)]
    assert FitView(fit).shown_responses == ["y", "dy"]
    panel = fit.plot_irf(["dy"], horizon=3).axes[0]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), expected, atol=1e-10)


def test_tables_keep_a_users_text_as_text(fit):
    odd = replace(fit, summary=fit.summary | {"model": "<b>", "warnings": ["US$ <i>"]})
    page = odd._repr_html_()
    assert "<td>rho</td>" in page and "&lt;b&gt; on 2000Q1:2009Q4" in page
    assert "US<span>$</span> &lt;i&gt;" in page
    assert "<td>&lt;a&gt;</td>" in comparison_html(hcest.compare(fit, odd, names=["<a>", "b"]))


def test_progress_is_one_output_that_is_redrawn_and_then_emptied(monkeypatch, capsys):
    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content["text/html"]))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle)
    )
    monkeypatch.setattr("hcest.runs.progress.NOTEBOOK_INTERVAL", -1)
    with Display() as display:
        display.stage("<ar>", "sampling", 10)
        display.advance("<ar>", 4, computed=False)
    assert '<progress max="10" value="4.0"></progress> &lt;ar&gt;: sampling  40%' in shown[-2]
    assert shown[-1] == capsys.readouterr().err == ""


def test_a_table_of_long_cells_gets_small_type():
    narrow, long = (
        Table(pd.DataFrame([[text] * 8])) for text in ("0.25", "inverse gamma (0.1, 2)")
    )
    assert long.is_wide and not narrow.is_wide
    assert '<table class="wide">' in Page("", [long]).to_html()
