import csv
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcest.report.responses import irf_figure
from hcest.report.style import panels, save_figure, to_svg
from hcest.report.tables import Table, escape_latex, save_table, show


def responses(shock, variable):
    path = 0.01 * 0.9 ** np.arange(8)
    columns = {"hpd90_lower": path / 2, "median": path, "hpd90_upper": 2 * path}
    return pd.DataFrame({"shock": shock, "variable": variable, "horizon": range(8), **columns})


def test_a_figure_takes_text_as_text_and_leaves_matplotlib_alone(tmp_path):
    before = dict(matplotlib.rcParams)
    fits = {r"$\bad{$": responses("e", "y_level"), "_other": responses("e", "y")}
    figure = irf_figure(fits, ["y_level"], {"y": "US$ and CA$"})
    pdf, png = save_figure(figure, tmp_path / "new" / "fig.1")
    assert (pdf.name, pdf.read_bytes()[:4], png.read_bytes()[1:4]) == ("fig.1.pdf", b"%PDF", b"PNG")
    for text in (r"$\bad{$", "_other", "US$ and CA$, level"):
        assert f">{text}<" in to_svg(figure)
    assert [line.get_ydata()[0] for line in figure.axes[0].lines[:2]] == [1, 1]
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (np.nan, ".2f", ""),
        (None, ".2f", ""),
        (-0.001, ".2f", "0.00"),
        (21429.3, ".4g", "21429"),
        (np.int64(3), ".2f", "3"),
        (np.True_, ".2f", "yes"),
        (-0.25, ".0%", "-25%"),
    ],
)
def test_cells(value, spec, text):
    assert show(value, spec) == text


@given(st.text(alphabet="\\{}$&#^_%~[]*<>|\n a"))
def test_latex_has_no_live_character(text):
    rest = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[\]*]\}", "", escape_latex(text))
    assert set(rest) <= {" ", "a"}


def test_a_long_heading_takes_two_lines():
    latex = Table(pd.DataFrame({"5% critical value": [1.0]})).to_latex()
    assert r"\shortstack[r]{5\% critical\\value} \\" in latex


def test_files_of_a_table(tmp_path):
    frame = pd.DataFrame({"name": ["=1+1", "a_b"], "value": [-1 / 3, np.nan]})
    as_csv, as_latex = save_table(Table(frame, "5% & more"), tmp_path / "t")
    rows = list(csv.reader(as_csv.read_text().splitlines()))
    assert rows == [["name", "value"], ["'=1+1", repr(-1 / 3)], ["a_b", ""]]
    for line in (r"\caption{5\% \& more}", r"=1+1 & $-$0.3333 \\", r"a\_b &  \\"):
        assert line in as_latex.read_text()


@pytest.mark.parametrize(("size", "tick"), [(1e-5, "4e-05"), (1e7, "40000000")])
def test_no_power_of_ten_is_written_over_a_title(size, tick):
    figure, (axes,) = panels(1)
    axes.plot([0, 8 * size])
    axes.set_yticks([0, 4 * size, 8 * size])
    assert f">{tick}<" in to_svg(figure)
    assert axes.yaxis.get_offset_text().get_text() == ""
