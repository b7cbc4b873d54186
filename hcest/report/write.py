"""`report`: one page about a fit, or about several."""

from collections.abc import Sequence
from pathlib import Path

from hcest.errors import InputError
from hcest.report.fit_page import comparison_page, fit_page
from hcest.report.view import Options
from hcest.runs.compare import Comparison, compare
from hcest.runs.fit import Fit
from hcest.runs.folder import load

# Every page that hcest writes has this in its first lines. Only such a file may be replaced.
MARK = b'<meta name="generator" content="hcest">'


def report(
    *fits: Fit | Comparison | str | Path,
    out: str | Path | None = None,
    title: str | None = None,
    names: Sequence[str] | None = None,
    variables: Sequence[str] = (),
    start: str | None = None,
) -> Path:
    """Writes one self-contained HTML page about a fit, or a comparison of fits.

    Args:
        *fits: One or more fits or run folders, or one result of `compare`.
        out: The file. By default it is report.html, in the fit's folder if it has one, or
            comparison.html for several fits.
        title: The page's heading.
        names: What to call several fits. By default they have their models' names.
        variables: The variables and series to draw. By default these are the observed series and
            the variables that the model lists.
        start: The date of an undated sample's first period, as in "1965Q1".

    Returns:
        The path of the page.

    Raises:
        InputError: If `out` exists and is not a report, or if the fits are not of the same data.

    Examples:
        >>> hcest.report(fit, "run", names=["new", "saved"], out="both.html").name
        'both.html'
    """
    if not fits or not all(isinstance(each, Fit | Comparison | str | Path) for each in fits):
        raise InputError("A report takes fits or run folders, one by one: report(a, b, out=path).")
    if len(fits) > 1 and any(isinstance(each, Comparison) for each in fits):
        raise InputError("Give a comparison alone, and the page's file as out=path.")
    loaded = [load(each) if isinstance(each, str | Path) else each for each in fits]
    subject = loaded[0] if len(loaded) == 1 else None
    if out is not None:
        path = Path(out)
    elif isinstance(subject, Fit):
        path = (subject.scenarios.folder or Path()) / "report.html"
    else:
        path = Path("comparison.html")
    check_replaceable(path)
    options = Options(
        variables=[variables] if isinstance(variables, str) else variables, start=start
    )
    if isinstance(subject, Fit):
        return fit_page(subject, title, options).save(path)
    compared = subject or compare(*(each for each in loaded if isinstance(each, Fit)), names=names)
    return comparison_page(compared, title, options).save(path)


def check_replaceable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, as in --out {path / 'report.html'}.")
    if path.exists():
        if path.is_file():
            with path.open("rb") as file:
                if MARK in file.read(1000):
                    return
        raise InputError(f"{path} exists and is not a report, so it is kept. Choose another --out.")
