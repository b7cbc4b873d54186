"""The requests to FRED and BEA, and what their replies hold."""

from typing import Any

import pandas as pd

from hcest.data.fetch.web import Service
from hcest.data.frequency import to_frequency
from hcest.data.options import ReadOptions
from hcest.data.reader import read_frame
from hcest.errors import InputError

FRED_PAGE = 100_000  # the most that it gives in one reply
_MOST_PAGES = 100


def download_fred(fred: Service, series: str) -> Any:
    """The first page's reply, with the observations of all pages."""
    request = {"series_id": series, "file_type": "json", "limit": FRED_PAGE}
    observations: list[Any] = []
    counts = set()
    for _ in range(_MOST_PAGES):
        page = fred.get("/series/observations", {**request, "offset": len(observations)})
        if not isinstance(page, dict) or not isinstance(page.get("observations"), list):
            break
        observations += page["observations"]
        counts.add(str(page.get("count")))
        if counts == {str(len(observations))}:
            return {**page, "offset": 0, "observations": observations}
        if not page["observations"] or len(counts) > 1:
            break
    raise InputError(f"FRED's reply for {series} is incomplete. Try again later.")


def fred_series(reply: Any) -> pd.Series:
    """The series by quarter. Monthly values are averaged."""
    records = pd.DataFrame(reply["observations"])[["date", "value"]]
    return to_frequency(read_frame(records, ReadOptions(decimal=".")), "quarterly")["value"]


def download_bea(bea: Service, table: str) -> Any:
    request = {"method": "GetData", "DataSetName": "FixedAssets", "TableName": table}
    return bea.get("", {**request, "Year": "ALL", "ResultFormat": "JSON"})


def bea_line(reply: Any, line: int, description: str) -> pd.Series:
    """One line of a table by year, in plain units (dollars, not millions of them)."""
    results = reply["BEAAPI"]["Results"]
    records = pd.DataFrame((results[0] if isinstance(results, list) else results)["Data"])
    records = records[records["LineNumber"].astype(str) == str(line)]
    found = {text.strip() for text in records["LineDescription"]}
    if {text.lower() for text in found} != {description.lower()}:
        raise InputError(
            f"Line {line} should be '{description}' but is '{', '.join(found) or 'missing'}'. BEA "
            "has changed the table: update hcest, or build the data with a config file."
        )
    (power,) = set(records["UNIT_MULT"])
    values = read_frame(records[["TimePeriod", "DataValue"]], ReadOptions(decimal="."))
    return values["DataValue"] * 10.0 ** int(power)
