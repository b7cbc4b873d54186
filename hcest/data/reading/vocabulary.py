"""What the words in headers usually mean, in the languages of the larger statistics offices."""

import re
import unicodedata

from hcest.data.reading.numbers import Cell

_YEAR = "years?|yr|jahr|annee|ano|anno|jaar|rok"
_QUARTER = "quarters?|qtr|quartal|trimestre|kwartaal|kvartal"
_MONTH = "months?|monat|mois|mes|mese|maand"
_DAY = "day|tag|jour|dia"
_PERIOD = (
    f"{_YEAR}|{_QUARTER}|{_MONTH}|{_DAY}|year ?(?:{_QUARTER}|{_MONTH})|yq|yyyy(?:qq?|mm|mmdd)|"
    "(?:observation|obs|ref|reference|sas|time|calendar)? ?(?:dates?|period[eos]?|time)|"
    "timestamp|datum|fecha|zeit|zeitraum|tid|perioden|obs"
)


def _words(pattern: str, anywhere: bool = False) -> re.Pattern[str]:
    return re.compile(rf".*\b(?:{pattern})\b.*" if anywhere else pattern)


PERIOD = _words(_PERIOD)
QUARTER = _words(f"{_QUARTER}|q")
MONTH = _words(f"{_MONTH}|m")
DAY = _words(_DAY)
VALUE = _words(r"(?:obs|observation|data)? ?value|valeur|wert|valor|valore|waarde|v4 \d")
SERIES = _words(
    "series|variable|indicator|subject|item|key|name|title|desc(?:ription)?|estimates", True
)
TITLE = _words("title|name|series(?: name)?|variable")
IDENTIFIER = _words("id|code|line", True)
# These columns describe single observations. They are not series, and do not identify any.
ATTRIBUTE = _words(
    r"flags?|status|(?:foot)?notes?|comments?|obs com|symbol|decimals|terminated|conf|"
    r"updated?|realtime|released?|revised|vintage|pre break|bemerkung|stand vom",
    True,
)
# Labels of the rows between a header and the data.
METADATA = _words(
    r"(?:pre)?units?|einheit|unite|factors?|transform|tcodes?|multiplier|currency|scale|source|"
    r"quelle|frequency|dimension|collection|series (?:start|end|type)|data type|no obs|"
    r"publication|downloaded|exported|created|generated|author",
    True,
)


def plain(text: str) -> str:
    """In lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def means(meaning: re.Pattern[str], header: Cell) -> bool:
    if not isinstance(header, str) or len(header) > 60:
        return False
    words = plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", header))
    return bool(meaning.fullmatch(re.sub(r"[\W_]+", " ", words).strip()))


def same_name(one: Cell, other: str) -> bool:
    return isinstance(one, str) and plain(one).split() == plain(other).split()
