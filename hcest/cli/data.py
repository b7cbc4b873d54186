"""`hcest data show` and `hcest data fetch`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hcest.cli import options as flags
from hcest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(
    help="Look at a data file as hcest reads it, or download today's US data.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_NAME_WIDTH = 60


@app.command()
def show(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Without one, the bundled US data.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the whole table as CSV.")] = False,
    sample: Annotated[
        str | None, typer.Option(metavar="A:B", help="Only these periods, as in 1964Q1:2008Q4.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Show the series that its [data] table makes."),
    ] = None,
    read: flags.ReadFlag = None,
) -> None:
    """Show the periods and series in a data file."""
    from hcest.data import ReadOptions, Recipe, load_data, select_sample, to_csv

    options = ReadOptions.from_pairs(read)
    if config:
        recipe = Recipe.from_mapping(_data_table(config), config.parent)
        frame = recipe.build(file, options, sample)
    else:
        frame = load_data(file, options)
        frame = frame if sample is None else select_sample(frame, sample)
    if csv:
        sys.stdout.flush()
        sys.stdout.buffer.write(to_csv(frame).encode())  # UTF-8, whatever the locale
    else:
        print(_overview(frame, str(file or config or "The bundled US data")))


@app.command()
def fetch(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also save the data set here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Let --out replace a file.")] = False,
    capital_prices: Annotated[
        int | None,
        typer.Option(
            metavar="YEAR",
            min=1925,
            max=2999,
            help="Value capital in this year's dollars, not in those of output.",
        ),
    ] = None,
    vintage: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="Rebuild an earlier download, with no network."),
    ] = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Download again what was already fetched today.")
    ] = False,
    cache: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: ~/.cache/hcest/data.")
    ] = None,
    fred_url: Annotated[str | None, typer.Option(metavar="URL", help="A mirror of FRED.")] = None,
    bea_url: Annotated[str | None, typer.Option(metavar="URL", help="A mirror of BEA.")] = None,
) -> None:
    """Download today's US data and build a quarterly capital stock.

    Needs free keys in the environment variables FRED_API_KEY and BEA_API_KEY.
    """
    from hcest import files
    from hcest.data import to_csv
    from hcest.data.fetch import NOTICE, fetch_us_data

    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out must name a file in a folder that exists, not '{out}'.")
    if out and out.exists() and not force:
        raise InputError(f"'{out}' exists. Choose another --out, or replace it with --force.")
    print(NOTICE, file=sys.stderr)
    data, path, provenance = fetch_us_data(
        cache=cache,
        vintage=vintage,
        refresh=refresh,
        capital_prices=capital_prices,
        fred_url=fred_url,
        bea_url=bea_url,
        report=lambda message: print(message, file=sys.stderr),
    )
    if out:
        files.write_text(out, to_csv(data))
    print(
        f"{_overview(data, f'US data, vintage {path.parent.name}')}\n\n"
        f"Output is in {provenance['output_prices']} dollars, capital in "
        f"{provenance['capital_prices']} dollars. Sources: {path.with_suffix('.json')}\n"
        f"Give this file to --data: {out or path}"
    )


def _data_table(config: Path) -> dict:
    from hcest.runs.stored import read_versioned_toml

    table = read_versioned_toml(config).get("data")
    if table is None:
        raise InputError(f"{config} has no [data] table. Add one, or leave out --config.")
    return table


def _overview(frame: "pd.DataFrame", title: str) -> str:
    from hcest.data import period_labels, select_sample, shortened
    from hcest.data.periods import frequency_of, span

    frequency = frequency_of(frame.index)
    if frequency in ("annual", "quarterly", "monthly"):  # days are expected to skip weekends
        frame = select_sample(frame, None)
    periods = f"{len(frame)} {frequency} periods" if frequency else "no dates"
    rows = [["series", "from", "to", "gaps", "first", "last", "mean", "min", "max"]]
    for name, column in zip(shortened(list(frame), _NAME_WIDTH), frame, strict=True):
        series = frame[column]
        seen = series.dropna()
        ends = period_labels(seen.index[[0, -1]]) if len(seen) else ["", ""]
        figures = [*seen.iloc[[0, -1]], seen.mean(), seen.min(), seen.max()] if len(seen) else []
        gaps = str(len(series) - len(seen))
        rows.append([name, *ends, gaps, *([f"{x:.7g}" for x in figures] or [""] * 5)])
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]
    heading = f"{title}: {frame.shape[1]} series, {periods}, {span(frame.index)}"
    return "\n".join([heading, "", *map(str.rstrip, lines)])
