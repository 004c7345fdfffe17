"""From records to units: leave out what is excluded, sum over keys, and name each combination of the rest."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from psqrnn.data.panel import Mask
from psqrnn.data.tidy import MendableError
from psqrnn.io.layout.layout import Layout
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import Advice, fold, matches, setting, shown
from psqrnn.io.records.series import key_columns
from psqrnn.io.settings import Settings
from psqrnn.io.subtotals.aggregates import Aggregates, find_aggregates
from psqrnn.io.subtotals.classify import SUMMED, named_aggregates
from psqrnn.utils.errors import PsqrnnError, counted, listing, unknown

NO_UNIT = ""  # the unit of a table that is one series
AGGREGATES = "aggregates"
_MOST = 60  # units named in a note


@dataclass
class Exclusions:
    """The values of key columns whose records are left out."""

    asked: list[str]
    automatic: bool  # whether aggregates are
    presumed: set[str]  # aggregates by name, before any number is read
    found: dict[str, set[str]] = field(default_factory=dict)  # by key, once the target has been searched

    @classmethod
    def of(cls, layouts: list[Layout], settings: Settings, files: str) -> "Exclusions":
        columns = [labels for layout in layouts for labels in layout.labels()]
        known = dict.fromkeys(label for labels in columns for label in labels)
        asked, automatic = [], False
        for name in settings.exclude:
            if found := matches(name, known):
                asked += found
            elif fold(name) == AGGREGATES:
                automatic = True
            elif not any(name in layout.table.headings.values() for layout in layouts):
                raise PsqrnnError(f"{files}: dataset.exclude: {unknown('unit', name, known)}")
        presumed = (
            {labels[at] for labels in columns for at in named_aggregates(labels)} if automatic else set()
        )
        return cls(list(dict.fromkeys(asked)), automatic, presumed)

    def unwanted(self, records: pd.DataFrame) -> Mask:
        """The records that are left out, as far as is known so far."""
        mask = np.zeros(len(records), dtype=bool)
        for key in key_columns(records):
            if labels := {*self.asked, *self.found.get(key, self.presumed)}:
                mask |= records[key].isin(labels).to_numpy()
        return mask

    def kept(self, records: pd.DataFrame) -> pd.DataFrame:
        return records[~mask] if (mask := self.unwanted(records)).any() else records


def search_keys(
    records: pd.DataFrame, layout: Layout, exclusions: Exclusions, settings: Settings
) -> list[str]:
    """Look for aggregates in each key of the target, add them to `exclusions` if asked, and return notes."""
    notes: list[str] = []
    records = records[records["year"] <= (settings.end or 9999)]
    titles = dict(zip(key_columns(records), layout.key_names(), strict=False))
    headings = _headed(layout)
    for key in reversed(key_columns(records)):
        found = _search(records, key, _uncoded(layout) if key == "unit 0" else set(), headings)
        if len(titles) > 1:
            found.reasons |= _partial_sums(records[~records[key].isin(found.reasons)], key)
        left = [unit for unit in found.reasons if unit not in exclusions.asked]
        if left and key.startswith("over ") and (found.doubts or not exclusions.automatic):
            raise _summed_twice(layout, titles[key], found, settings)
        exclusions.found[key] = set(left) if exclusions.automatic else set()
        if left:
            notes += (
                _left_out(found, left) if exclusions.automatic else [_counted_twice(found, left, settings)]
            )
        notes += _doubts(found, exclusions, settings, quiet=bool(left) and not exclusions.automatic)
        if exclusions.presumed and (
            unread := sorted(
                exclusions.presumed & set(layout.labels()[list(titles).index(key)]) - set(records[key])
            )
        ):
            exclusions.found[key] |= set(unread)
            notes.append(f"Left out, each named as a total or group: {listing(unread, _MOST)}.")
        records = records[~records[key].isin([*found.reasons, *exclusions.asked])]
    return notes


def _search(records: pd.DataFrame, key: str, uncoded: set[str], headings: dict[str, str]) -> Aggregates:
    """A key's values by period, each added up over the other keys."""
    if (records["part"] == 0).any():
        records = records[records["part"] == 0]
    rows, units = pd.factorize(records[key])
    columns, periods = pd.factorize(records["year"] * 1000 + records["part"], sort=True)
    y = np.full((len(units), len(periods)), np.nan)
    sums = records["value"].groupby(rows * len(periods) + columns).sum(min_count=1)
    y.flat[sums.index.to_numpy()] = sums.to_numpy()
    labels = [f"{at // 1000}" + f"/{at % 100}" * bool(at % 1000) for at in periods]
    used = ~np.isnan(y).all(axis=0)
    return find_aggregates(
        list(units), y[:, used], [labels[at] for at in np.flatnonzero(used)], uncoded, headings
    )


def _partial_sums(records: pd.DataFrame, key: str) -> dict[str, str]:
    """The values of a key that only some values of the other keys have, and that are sums within those."""
    others = [name for name in key_columns(records) if name != key]
    records = records.dropna(subset="value")
    groups = records.groupby(others, sort=False).ngroup()
    homes = groups.groupby(records[key]).unique().map(frozenset)
    found: dict[str, str] = {}
    for home, _ in Counter(home for home in homes if len(home) < groups.nunique()).most_common(5):
        reasons = _search(records[groups.isin(home)], key, set(), {}).reasons
        found |= {unit: why for unit, why in reasons.items() if why == SUMMED and homes[unit] == home}
    return found


def _uncoded(layout: Layout) -> set[str]:
    """The units that lack a code which most have, as publishers leave it out for their groups."""
    table = layout.table
    for at in (at for at in layout.keys if layout.units and names.CODE.fullmatch(table.header[at])):
        units, blank = table.cells[:, layout.units[0]], table.cells[:, at] == ""
        if 0 < len(lacking := set(units[blank]) - set(units[~blank])) < len(set(units)) / 2:
            return lacking
    return set()


def _headed(layout: Layout) -> dict[str, str]:
    """The labels in the row under each heading, with that heading."""
    table = layout.table
    under = zip(np.searchsorted(table.rows, list(table.headings)), table.headings.values(), strict=True)
    return {table.cells[row, at]: text for row, text in under if row < len(table.rows) for at in layout.units}


def _left_out(found: Aggregates, left: list[str]) -> list[str]:
    return [
        f"Left out, each {why}: {listing((unit for unit in left if found.reasons[unit] == why), _MOST)}."
        for why in dict.fromkeys(found.reasons[unit] for unit in left)
    ]


def _counted_twice(found: Aggregates, left: list[str], settings: Settings) -> Advice:
    if left == [found.grand] and not named_aggregates(left):
        return _suspect(left[0], "the sum of the other units", settings, sure=True)
    exclude = [*settings.exclude, AGGREGATES]
    return Advice(
        f"Warning: totals or subtotals among the units would be counted twice ({listing(left)}); "
        f"leave {'it' if len(left) == 1 else 'them'} out with {setting('exclude', exclude)}.",
        {"exclude": exclude},
    )


def _suspect(unit: str, what: str, settings: Settings, sure: bool = False) -> Advice:
    exclude = [*settings.exclude, unit]
    mend = f"{'' if sure else 'if so, '}leave it out with {setting('exclude', exclude)}"
    text = f"Warning: {unit} looks like {what}; {mend}."
    return Advice(text, {"exclude": exclude} if sure else {})


def _doubts(found: Aggregates, exclusions: Exclusions, settings: Settings, quiet: bool) -> list[str]:
    """`quiet` while the aggregates are still among the units, so that no sum here is the forecast's."""
    suspects = [(unit, what) for unit, what in found.suspects.items() if unit not in exclusions.asked]
    notes: list[str] = [_suspect(unit, what, settings) for unit, what in suspects[-5:]]
    if quiet:
        return notes
    if found.check:
        notes.append(f"Checked: {found.check}.")
    return notes + [f"Warning: {doubt}." for doubt in found.doubts]


def _summed_twice(layout: Layout, title: str, found: Aggregates, settings: Settings) -> PsqrnnError:
    problem = f"{layout.table.name}: summing over {shown(title)} would count {listing(found.reasons)} twice"
    if found.grand is None:
        exclude = [*settings.exclude, *found.reasons]
        return MendableError(
            f"{problem}; leave them out with {setting('exclude', exclude)}", {"exclude": exclude}
        )
    where = [*settings.where, f"{title}={found.grand}"]
    return MendableError(f"{problem}; keep only that total with {setting('where', where)}", {"where": where})


def by_unit(records: pd.DataFrame, is_target: bool) -> tuple[pd.DataFrame, list[str]]:
    """One record for each unit and period, with the unit's name in the column unit, and remarks."""
    keys, remarks = [key for key in key_columns(records) if key.startswith("unit ")], list[str]()
    if len(keys) < len(key_columns(records)):
        records, remarks = _summed(records, keys, is_target)
    label = records[keys[0]] if keys else NO_UNIT
    for key in keys[1:]:
        label = label + " / " + records[key]
    return records.assign(unit=label), remarks


def _summed(records: pd.DataFrame, keys: list[str], is_target: bool) -> tuple[pd.DataFrame, list[str]]:
    groups = records.groupby([*keys, "year", "part"], sort=False)["value"]
    counts = groups.count()
    if not is_target and counts.max() > 1 and groups.nunique().max() == 1:
        return groups.max().reset_index(), ["the same in all the rows summed over, so taken once"]
    remarks = [f"{counted(len(records), 'row')} added up to {len(counts):,}"]
    # A class that has values both earlier and later, and none now, is missing rather than zero.
    when = records["year"] * 1000 + records["part"]
    spans = when.where(records["value"].notna()).groupby([records[key] for key in key_columns(records)])
    if holes := int((records["value"].isna() & (spans.transform("min") < when)).sum()):
        remarks.append(f"Warning: {counted(holes, 'missing value')} counted as 0 in the sums")
    yearly = counts[counts > 0].groupby("year").mean()
    if is_target and len(yearly) > 2 and yearly.iloc[-1] < 0.95 * yearly.iloc[-3:-1].min():
        remarks.append(
            f"Warning: {yearly.index[-1]} may be unfinished, as it has fewer rows than before in the sums"
        )
    return groups.sum(min_count=1).reset_index(), remarks
