"""Convert units of measure of energy to megawatt-hours, and those of power to megawatts."""

import re

PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15, "e": 1e18}
SPELLED_PREFIXES = {"kilo": "k", "mega": "m", "giga": "g", "tera": "t", "peta": "p", "exa": "e"}
# Words and signs that multiply a unit. Longer spellings come before those that they begin with.
MULTIPLIERS = {
    "thousands?|ths|thsd|tsd|'000": 1e3,
    "millions?|mln|mn|mio": 1e6,
    "billions?|bln|bn|mrd": 1e9,
    "trillions?": 1e12,
    "十": 1e1,
    "百": 1e2,
    "千": 1e3,
    "万": 1e4,
    "亿": 1e8,
    "of": 1.0,
}
SYMBOLS = {"千瓦小时": "kwh", "千瓦时": "kwh", "度": "kwh", "千瓦": "kw", "兆瓦时": "mwh", "兆瓦": "mw"}
SYMBOLS |= SPELLED_PREFIXES | {"watts?": "w", "hours?": "h", "joules?": "j"}


def in_megawatt_hours(measure: str) -> float | None:
    """Return how many MWh one `measure` is, such as 1,000 for "GWh"; None if it is no known energy."""
    watt_hours, joules = _in_base_unit(measure, "wh"), _in_base_unit(measure, "j")
    if watt_hours is not None:
        return watt_hours / 1e6
    return None if joules is None else joules / 3.6e9


def in_megawatts(measure: str) -> float | None:
    """Return how many MW one `measure` is, such as 0.001 for "kW"; None if it is no known power."""
    watts = _in_base_unit(measure, "w")
    return None if watts is None else watts / 1e6


def _in_base_unit(measure: str, base: str) -> float | None:
    """Parse multipliers, a metric prefix and then `base`. Any other text makes the unit unknown."""
    text = re.sub(r"[\s,.·×*-](?!\d{1,2}(?!\d))", "", measure.lower())  # a decimal mark stays, and is unknown
    for spelled, symbol in SYMBOLS.items():
        text = re.sub(spelled, symbol, text)
    if not (found := re.fullmatch(rf"(.*?)([kmgtpe]?){base}(?:(?:/|per)(?:a|yr|year|annum))?", text)):
        return None
    rest, size = found[1], PREFIXES.get(found[2], 1.0)
    if number := re.match(r"10\^(\d\d?)|10+", rest):
        size *= 10.0 ** int(number[1]) if number[1] else float(number[0])
        rest = rest[number.end() :]
    for words, factor in MULTIPLIERS.items():
        rest, count = re.subn(words, "", rest)
        size *= factor**count
    return None if rest else size
