"""Today's US data from FRED and BEA. Each day's replies are kept, so a vintage can be rebuilt."""

import datetime
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from hcest import files
from hcest.data import limits
from hcest.data.export import to_csv
from hcest.data.fetch import sources
from hcest.data.fetch.us_data import FRED_SERIES, STOCKS, us_data
from hcest.data.fetch.web import Service
from hcest.data.formats.json_tables import parse_json
from hcest.data.reader import about
from hcest.data.text import decode, read_bytes
from hcest.errors import InputError, unknown_name

FORMAT_VERSION = 1
FRED_URL = "https://api.stlouisfed.org/fred"
BEA_URL = "https://apps.bea.gov/api/data"
# The terms of both services prescribe these words.
NOTICE = (
    "This product uses the FRED® API but is not endorsed or certified by the Federal Reserve Bank "
    "of St. Louis. By using it, you are agreeing to be bound by the FRED® API Terms of Use: "
    "https://fred.stlouisfed.org/docs/api/terms_of_use.html\n"
    "This product uses the Bureau of Economic Analysis (BEA) Data API but is not endorsed or "
    "certified by BEA."
)
_KEYS = {
    "FRED": ("api_key", "https://fred.stlouisfed.org/docs/api/api_key.html"),
    "BEA": ("UserID", "https://apps.bea.gov/api/signup/"),
}
T = TypeVar("T")


class Fetched(NamedTuple):
    data: pd.DataFrame
    path: Path  # the data set as CSV; its provenance is beside it, as .json
    provenance: dict[str, Any]


def default_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(home or Path.home() / ".cache") / "hcest" / "data"


def fetch_us_data(
    *,
    cache: Path | None = None,
    vintage: str | None = None,
    refresh: bool = False,
    capital_prices: int | None = None,
    fred_url: str | None = None,
    bea_url: str | None = None,
    report: Callable[[str], None] = lambda message: None,
) -> Fetched:
    """Downloads what today's vintage still lacks. A named `vintage` comes from the cache."""
    cache = cache or default_cache()
    if vintage is not None:
        _check_cached(vintage, cache, refresh)
    urls = {"FRED": fred_url or FRED_URL, "BEA": bea_url or BEA_URL}
    folder = cache / (vintage or datetime.date.today().isoformat())
    replies = _Replies(folder, urls, refresh, offline=vintage is not None, report=report)
    tables = dict.fromkeys(table for stock in STOCKS for table in stock[:2])
    replies.check_keys({"FRED": list(FRED_SERIES), "BEA": list(tables)})

    fred = {
        name: replies.get("FRED", name, sources.download_fred, sources.fred_series)
        for name in FRED_SERIES
    }
    lines = {
        table: replies.get("BEA", table, sources.download_bea, _stock_lines(table))
        for table in tables
    }
    stocks = [(lines[s.cost_table][s.line], lines[s.quantity_table][s.line]) for s in STOCKS]
    data, method = us_data(fred, stocks, capital_prices)

    provenance = {"format_version": FORMAT_VERSION, "vintage": folder.name, **method}
    provenance |= {"sources": replies.used, "notice": NOTICE}
    path = folder / (f"us_capital_{capital_prices}.csv" if capital_prices else "us.csv")
    files.write_text(path.with_suffix(".json"), files.to_json(provenance))
    files.write_text(path, to_csv(data))
    return Fetched(data, path, provenance)


def _check_cached(vintage: str, cache: Path, refresh: bool) -> None:
    if refresh:
        raise InputError("A cached --vintage cannot be downloaded again. Leave out --refresh.")
    cached = sorted(folder.name for folder in cache.glob("????-??-??"))
    if vintage not in cached:
        raise unknown_name("vintage", vintage, cached, str(cache))


def _stock_lines(table: str) -> Callable[[Any], dict[int, pd.Series]]:
    wanted = [stock for stock in STOCKS if table in stock[:2]]
    return lambda reply: {s.line: sources.bea_line(reply, s.line, s.description) for s in wanted}


@dataclass
class _Replies:
    folder: Path
    urls: dict[str, str]
    refresh: bool
    offline: bool
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        self.used: dict[str, dict[str, str]] = {}

    def check_keys(self, items: dict[str, list[str]]) -> None:
        """Checks the keys first, so that a missing one does not end a download halfway."""
        for service, names in items.items():
            if not all(self._is_cached(service, name) for name in names):
                self._service(service)

    def get(
        self,
        service: str,
        name: str,
        download: Callable[[Service, str], Any],
        understand: Callable[[Any], T],
    ) -> T:
        """A reply is saved to the cache only once it has been understood."""
        path = self._path(service, name)
        if cached := self._is_cached(service, name):
            entry = self._stored(path)
        else:
            self.report(f"Fetching {name} from {service}")
            entry = {
                "format_version": FORMAT_VERSION,
                "url": self.urls[service],
                "retrieved": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                "reply": download(self._service(service), name),
            }
        with _shape_of(str(path) if cached else f"{service}'s reply for {name}"):
            content = understand(entry["reply"])
            self.used[name] = {"url": entry["url"], "retrieved": entry["retrieved"]}
        if not cached:
            self.folder.mkdir(parents=True, exist_ok=True)
            files.write_text(path, files.to_json(entry))
        return content

    def _path(self, service: str, name: str) -> Path:
        return self.folder / f"{service.lower()}_{name}.json"

    def _is_cached(self, service: str, name: str) -> bool:
        path = self._path(service, name)
        if self.offline and not path.exists():
            raise InputError(f"This vintage lacks {path}. Leave out --vintage to fetch today's.")
        if self.refresh or not path.exists():
            return False
        return self.offline or self._stored(path).get("url") == self.urls[service]

    def _stored(self, path: Path) -> dict[str, Any]:
        with _shape_of(str(path)):
            entry = parse_json(decode(read_bytes(path, limits.FILE_BYTES), "utf-8"))
            if entry["format_version"] != FORMAT_VERSION:
                raise InputError("It was written by another version of hcest. Use --refresh.")
        return entry

    def _service(self, name: str) -> Service:
        parameter, sign_up = _KEYS[name]
        key = os.environ.get(f"{name}_API_KEY", "").strip().strip("'\"")
        if not key:
            raise InputError(
                f"{name} needs a key. Get one for free at {sign_up} and set the environment "
                f"variable {name}_API_KEY to it."
            )
        return Service(name, self.urls[name], parameter, key, self.report)


@contextmanager
def _shape_of(subject: str) -> Iterator[None]:
    with about(subject):
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"It is not laid out as expected ({type(error).__name__}: {error}). Try again "
                "with --refresh; if that fails, the service has changed and hcest needs an update."
            ) from None
