"""From a column of stamps to periods. The whole column settles what one cell leaves open."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple

from hcest.data.options import ReadOptions
from hcest.data.reading.spellings import YEARS, Stamp
from hcest.errors import InputError


class Period(NamedTuple):
    code: str  # pandas' Y, Q, M or D; H and W are recognised but not read
    ordinal: int  # as in pandas: 0 is the period in which 1970 starts


class ImpossibleDate(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


_EPOCH = date(1970, 1, 1)
_PER_YEAR = {"Y": 1, "H": 2, "Q": 4, "M": 12, "m": 12, "W": 53}
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day are
_FORECAST_YEARS = 10
# The origin and the units in a day of each way to count time: Excel's two systems, MATLAB's,
# Stata's, and Unix seconds and milliseconds.
_DAY_COUNTS = (
    (date(1899, 12, 30).toordinal(), 1),
    (date(1904, 1, 1).toordinal(), 1),
    (-366, 1),
    (date(1960, 1, 1).toordinal(), 1),
    (_EPOCH.toordinal(), 86_400),
    (_EPOCH.toordinal(), 86_400_000),
)


def resolve(stamps: Sequence[Stamp], options: ReadOptions) -> list[Period]:
    stamps = _settle_numbered_parts(stamps)
    unordered = next((stamp for stamp in stamps if stamp.kind == "?"), None)
    if unordered is None:
        return _periods(stamps, options)
    found: dict[tuple[Period, ...], str] = {}
    failures = []
    for order in [options.dates] if options.dates else _ORDERS:
        try:
            found.setdefault(tuple(_periods([_ordered(s, order) for s in stamps], options)), order)
        except ImpossibleDate as failure:
            failures.append(failure)
    if not found:
        raise max(failures, key=lambda failure: failure.position)
    # 01-02-59, 01-03-59, ... is a full run of months one way, and scattered days the other.
    best, *others = sorted(found, key=coverage, reverse=True)
    if others and (coverage(best) < 0.5 or coverage(others[0]) > coverage(best) / 2):
        flags = " or ".join(f"--read dates={order}" for order in found.values())
        written = "/".join(f"{number:02d}" for number in unordered[1:])
        raise InputError(
            f"Dates such as {written} do not show the order of day, month and year. Say {flags}."
        )
    return list(best)


def coverage(periods: Sequence[Period]) -> float:
    """The share of the periods from the first to the last that are there."""
    ordinals = {period.ordinal for period in periods if period.code == periods[-1].code}
    return len(ordinals) / (max(ordinals) - min(ordinals) + 1)


def _ordered(stamp: Stamp, order: str) -> Stamp:
    if stamp.kind != "?":
        return stamp
    return Stamp("D", *(stamp[1:][position] for position in _ORDERS[order]))


def _settle_numbered_parts(stamps: Sequence[Stamp]) -> list[Stamp]:
    """1964:1 is a quarter if the numbers start again after 4, and 2019-20 is a fiscal year."""
    numbered = {stamp for stamp in stamps if stamp.kind == "n"}
    parts = {stamp.part for stamp in numbered}
    several_years = len({stamp.year for stamp in numbered}) > 1
    if several_years and all(stamp.part == (stamp.year + 1) % 100 for stamp in numbered):
        return [Stamp("Y", stamp.year) if stamp.kind == "n" else stamp for stamp in stamps]
    are_quarters = several_years and len(parts) > 1 and sum(s.part > 4 for s in numbered) == 0
    kind = "Q" if are_quarters else "m"
    return [stamp._replace(kind=kind) if stamp.kind == "n" else stamp for stamp in stamps]


def _periods(stamps: Sequence[Stamp], options: ReadOptions) -> list[Period]:
    periods = []
    years = _with_centuries([stamp.year for stamp in stamps], options.earliest_year)
    for position, (stamp, year) in enumerate(zip(stamps, years, strict=True)):
        if stamp.kind == "D":
            try:
                ordinal = (date(year, stamp.part, stamp.day) - _EPOCH).days
            except ValueError:
                raise ImpossibleDate(position) from None
        elif stamp.kind == "Y" or 1 <= stamp.part <= _PER_YEAR[stamp.kind]:
            ordinal = (year - 1970) * _PER_YEAR[stamp.kind] + max(stamp.part - 1, 0)
        else:
            raise ImpossibleDate(position)
        periods.append(Period(stamp.kind, ordinal))
    return _months_to_coarsest(_days_to_months(periods))


def _with_centuries(years: list[int], earliest: int | None) -> list[int]:
    """Gives two-digit years the latest century that keeps them out of the far future."""
    short = [year for year in years if year < 100]
    if not short:
        return years
    steps = [(later - year + 50) % 100 - 50 for year, later in pairwise(short)]
    if set(steps) <= {0, 1} or set(steps) <= {0, -1}:
        running = list(accumulate(steps, initial=short[0]))
    else:
        seen = sorted(set(short))
        _, first = max((b - a, b % 100) for a, b in pairwise([*seen, seen[0] + 100]))
        running = [first + (year - first) % 100 for year in short]
    if earliest is not None:
        shift = -((min(running) - earliest) // 100) * 100
    else:
        now = date.today().year
        shift = min(now + _FORECAST_YEARS - max(running), now - min(running)) // 100 * 100
    full = iter(running)
    return [next(full) + shift if year < 100 else year for year in years]


def _days_to_months(periods: list[Period]) -> list[Period]:
    """Days that are at least a month apart stand for their months."""
    days = sorted({period.ordinal for period in periods if period.code == "D"})
    if len(days) < 2 or any(later - day < 25 for day, later in pairwise(days)):
        return periods
    dates = {day: _EPOCH + timedelta(day) for day in days}
    months = {day: (d.year - 1970) * 12 + d.month - 1 for day, d in dates.items()}
    if len(set(months.values())) < len(days):
        return periods
    return [Period("m", months[p.ordinal]) if p.code == "D" else p for p in periods]


def _months_to_coarsest(periods: list[Period]) -> list[Period]:
    """Months that are whole quarters or years apart stand for those."""
    months = {period.ordinal for period in periods if period.code == "m"}
    quarters = {month // 3 for month in months}
    one_a_quarter = len(months) > 3 and len(months) == len(quarters) > max(quarters) - min(quarters)
    code, length = ("Q", 3) if one_a_quarter else ("M", 1)
    for coarser, size in (("Q", 3), ("Y", 12)):
        if len(months) > 1 and len({month % size for month in months}) == 1:
            code, length = coarser, size
    return [Period(code, p.ordinal // length) if p.code == "m" else p for p in periods]


def stamps_of_numbers(values: Sequence[float]) -> list[Stamp] | None:
    """Periods written as numbers: 1964, 19641, 196401, 19640101, 1964.1, 1964.25, day counts."""
    if not values or not all(abs(value) < 1e14 for value in values):
        return None
    for spelling in _number_spellings(may_count_days=max(map(abs, values)) >= 1000):
        stamps = []
        for value in values:
            stamp = spelling(value)
            if stamp is None or stamp.year not in YEARS:
                break
            stamps.append(stamp)
        else:
            return stamps
    return None


def _number_spellings(may_count_days: bool) -> Iterator[Callable[[float], Stamp | None]]:
    yield lambda value: Stamp("Y", int(value)) if value % 1 == 0 else None
    yield lambda value: _packed("Q", value, 10, 4)
    yield lambda value: _packed("n", value, 100, 12)
    yield _packed_day
    yield lambda value: _packed("Q", value * 10, 10, 4)
    yield lambda value: _packed("n", value * 100, 100, 12)
    for offset in (0, 0.5):  # a fraction of the year, at the start or in the middle of the period
        yield lambda value, offset=offset: _fraction("Q", value, 4, offset)  # type: ignore[misc]
        yield lambda value, offset=offset: _fraction("m", value, 12, offset)  # type: ignore[misc]
    yield _month_dot_year
    for origin, units in _DAY_COUNTS if may_count_days else ():
        yield lambda value, o=origin, u=units: _day_count(value / u + o, u)  # type: ignore[misc]


def _packed(kind: str, value: float, base: int, parts: int) -> Stamp | None:
    year, part = divmod(round(value), base)
    whole = abs(value - round(value)) < 1e-6
    return Stamp(kind, year, part) if whole and 1 <= part <= parts else None


def _packed_day(value: float) -> Stamp | None:
    month = _packed("D", value // 100, 100, 12)
    day = value % 100
    return month._replace(day=int(day)) if month and day in range(1, 32) else None


def _fraction(kind: str, value: float, parts: int, offset: float) -> Stamp | None:
    count = value * parts - offset
    year, part = divmod(round(count), parts)
    return Stamp(kind, year, part + 1) if abs(count - round(count)) < 0.005 * parts else None


def _month_dot_year(value: float) -> Stamp | None:
    month, year = divmod(round(value * 10_000), 10_000)
    exact = abs(value * 10_000 - round(value * 10_000)) < 1e-6
    return Stamp("n", year, month) if exact and 1 <= month <= 12 else None


def _day_count(ordinal: float, units: int) -> Stamp | None:
    """A count of days is believed only if it falls on the first or last day of a month."""
    if ordinal % 1 or not 366_000 < ordinal < 1_000_000:
        return None
    day = date.fromordinal(int(ordinal))
    at_an_end = 1 in (day.day, (day + timedelta(1)).day)
    return Stamp("D", day.year, day.month, day.day) if at_an_end or units > 1 else None
