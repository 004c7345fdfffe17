"""Split a heading or title into the variable's label and its unit of measure.

In this file "unit" always means a unit of measure, such as GWh.
"""

import re

_SCALE = (
    r"(?:(?:100? )?(?:thousands?|[mb]illions?|trillions?|quadrillions?)|(?:[mb]l?n|mio|mrd|ths|thsd|tsd)\.?|"
    r"10{0,2}[, ]?000|'000|10\^\d+)"
)
_QUANTITY = (
    r"(?:[kmgtp]?wh|[kmgt]w|[kmgtpe]j|[km]?t[oc]e|(?:mm|[bt])?btu|[bm]cm|[km]t|m3|m³|therms|tonnes|tons|barrels|"
    r"(?:kilo|mega|giga|tera|peta|exa)[- ]?(?:watt(?:[- ]?hours?)?|joule)s?|cubic (?:met(?:re|er)s|feet)|"
    r"(?:current |us )?dollars|usd|eur|euros?|percent|%)(?: of oil equivalent| oil equivalent)?"
)
_CHINESE = r"[十百千万亿]*(?:千瓦小?时|千瓦|吨标准煤|吨|立方米|美?元|度)"
_UNIT = rf"(?:{_SCALE} (?:of )?)?{_QUANTITY}(?:(?: per |/)[\w$ ]{{1,20}})?|{_CHINESE}(?:/\w+)?"
_STATED = r"(?:units?|unit of measure|单位|단위|単位) ?[:：] ?"
_ALONE = re.compile(rf"(?i){_UNIT}")
_FORMS = [
    re.compile(rf"(?i){form}")
    for form in (
        rf"(?P<label>.*?) ?[(\[（](?:in |{_STATED})?(?P<unit>{_UNIT})[)\]）](?P<rest>.*)",
        rf"(?P<label>.*?)(?P<parted>[,;:]| -| in)? (?P<unit>{_UNIT})",
    )
]
_SPELLED = {
    unit.lower(): unit
    for unit in ("kWh", "MWh", "GWh", "TWh", "kW", "MW", "GW", "GJ", "TJ", "PJ", "EJ", "ktoe", "Mtoe")
}
# After one of these words, the unit that ends a name is not the variable's own, as in "price per kWh".
_QUALIFIED = re.compile(
    r"(?i)\d|\b(per|por|pro|par|cents?|price|share|growth|change|index|log|ln|pct|k|m|mn|bn|mil+\w*|bil+\w*|"
    r"thous\w*|hundreds?|lakh|crore|tausend|tsd|mio|mrd)\b|[/%$€£万亿千百]"
)
# An unknown word between one of these and the unit, or an abbreviation before it, may be its multiplier.
_UNSURE = re.compile(r"(?i)[,;:(]| - | in |\.$|\bmm$")
# How the months of a quantity become a year, by the words in its name. The first match decides.
_MONTHLY_RULES = [
    (rule, re.compile(rf"(?i){words}"))
    for rule, words in (
        (
            "mean",
            r"price|tariff|\bper (?!month|mes\b)|/(?!mo)|%|percent|\b(ratio|factor|index|share)\b|[价率]",
        ),
        ("sum", r"[kmgt]wh\b|watt.?hour|\b[gtp]j\b|degree.?day|\b[hc]dd|千瓦小?时|电量|電力量|전력량"),
        (
            "max",
            r"(?<!off.)(?<!off)peak|\bmax(imum|imal\w*)?\b|m[áa]xim[ao]|pointe|spitze|höchst|\b(pico|punta)\b|"
            r"пик|максим|最[大高]|峰|최대|피크",
        ),
        ("sum", r"^(sales|energy|consumption|generation|revenue)\b(?!.*(\b[kmg]w\b|capacity))"),
        ("last", r"capacity|\b(customers|consumers|meters|connections|count|stock|population)$|装机|容量"),
        ("mean", r"\b(average|avg|mean|rate|temp|[kmg]w)\b|temperat|°|humidity|megawatt|平均|[气気]温|负荷"),
    )
]

# Units of measure, and Eurostat's codes for them, of quantities that cannot be added up across regions.
_RATIO = re.compile(
    r"(?i)%|per ?cent|pour ?cent|prozent|por ?c[ei]+nt|\bpct\b|百分比|人均|\bper (?!year|annum|month|day)|"
    r"^(index|ratio|rate|share)\b|= ?100\b|^(?-i:PCH?(_\w+)?|RT|I\d\d|\w+_HAB)$"
)
# Labels that name a kind of quantity without a unit of measure.
_KINDS = re.compile(
    r"(?i)(?P<count>^(number|no\.) of |[(\[ ](count|number|no\.)[)\]]?$|^(number|count|customers|meters|"
    r"connections)$)|(?P<price>\bprices?\b)|(?P<money>^revenues?$)|(?P<amount>^(sales|consumption)$)"
)
_BRACKETED = re.compile(r"[(\[（]([^()\[\]（）]+)[)\]）]")


def is_ratio(description: str) -> bool:
    """Whether a unit of measure or a variable's name is that of a percentage, an index or a rate."""
    return bool(_RATIO.search(description))


def kind_of_quantity(label: str) -> str:
    """Return the unit of measure that a row's label states, or else "count", "price" and so on, or ""."""
    stated = split_measure(label)[1] or next(filter(None, map(measure_in, _BRACKETED.findall(label))), "")
    if stated:
        return stated.lower()
    return str(match.lastgroup) if (match := _KINDS.search(label)) else ""


def kinds_of_quantity(labels: list[str]) -> list[str]:
    """Return the first label of each kind of quantity among `labels`."""
    kinds: dict[str, str] = {}
    for label in labels:
        kinds.setdefault(kind_of_quantity(label), label)
    if kinds.keys() - {"", "count", "price", "money", "amount"}:
        kinds.pop("amount", None)  # "Sales" may be in any of the stated units
    return [label for kind, label in kinds.items() if kind]


def likely_monthly_rule(name: str) -> str | None:
    """Return how the months of a variable with this name become a year, or None if the name does not say."""
    words = name.replace("_", " ").strip()
    return next((rule for rule, form in _MONTHLY_RULES if form.search(words)), None)


def measure_in(text: str) -> str:
    """Return a unit of measure in its usual spelling, or "" if the text is not one."""
    text = text.strip("()[]（） ")
    return _SPELLED.get(text.lower(), text) if _ALONE.fullmatch(text) else ""


def split_measure(name: str) -> tuple[str, str]:
    """Split a heading such as "Sales (GWh)" or "sales_gwh" into label and unit, each "" if absent."""
    if unit := measure_in(name):
        return "", unit
    if match := _FORMS[0].fullmatch(name):
        words = f"{match['label']}{match['rest']}".strip()
        scaled = re.search(rf"(?i)\b{_SCALE}\b|\bper\b|\b(log|ln|index)\b", words) or split_measure(words)[1]
        return ("", "") if scaled else (words, measure_in(match["unit"]))
    match = _FORMS[1].fullmatch(name.replace("_", " "))
    if (
        match
        and not _QUALIFIED.search(match["label"])
        and (match["parted"] or not _UNSURE.search(match["label"]))
    ):
        return match["label"], measure_in(match["unit"])
    return "", ""


def stated_measure(title: str) -> str:
    """Return the unit of measure in a line such as "Unit: GWh" or "Sales by state (GWh)"."""
    stated = re.fullmatch(rf"(?i)\W*(?:{_STATED}|unit of measure )(.{{1,40}}?)[)）]?", title)
    return (measure_in(stated[1]) or stated[1]) if stated else split_measure(title)[1]
