"""Form the series ("units") of a panel: drop excluded rows, sum over columns, and name each series.

Records are a variable's values in long form, one row for each cell. Their keys are the columns that name the
unit ("unit 0", "unit 1", ...) and those to sum over ("over 0", ...). Aggregates are totals and subtotals that
the file lists as if they were units. A record's "part" is its month or quarter, or 0 for a whole year.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from psqrnn.data.panel import Mask
from psqrnn.data.tidy import FixableError
from psqrnn.io.layout import roles
from psqrnn.io.layout.layout import Layout
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import fold, matches, quoted, setting
from psqrnn.io.records.series import key_columns
from psqrnn.io.settings import Settings
from psqrnn.io.subtotals.aggregates import Aggregates, find_aggregates
from psqrnn.io.subtotals.classify import Reason, named_aggregates
from psqrnn.utils.errors import PsqrnnError, counted, listing, unknown
from psqrnn.utils.notes import Note

NO_UNIT = ""  # the unit of a table that is one series
AGGREGATES = "aggregates"
_UNDIVIDED = "(all)"  # the key's value in a group that has only a subtotal
_MAX_LISTED = 60  # the most units named in a note
_MAX_SUSPECTS = 5  # the most possible aggregates that get a warning each
_MAX_GROUP_SETS = 5  # the most sets of groups in which `_partial_sums` searches
_MIN_ROWS_KEPT = 0.95  # a last year with a smaller fraction of the earlier years' rows may be unfinished


@dataclass
class Exclusions:
    """The values of key columns whose records are left out."""

    asked: list[str]  # the values that the user named
    automatic: bool  # whether aggregates are left out too
    presumed: set[str]  # aggregates by name, before any number is read
    found: dict[str, set[str]] = field(default_factory=dict)  # by key, once the target has been searched
    totals: dict[str, str | None] = field(default_factory=dict)  # each key's grand total, found likewise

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
) -> list[Note]:
    """Look for aggregates in each key of the target, add them to `exclusions` if asked, and return notes."""
    notes: list[Note] = []
    records = records[records["year"] <= settings.last_known_year]
    titles = dict(zip(key_columns(records), layout.key_names(), strict=False))
    headings = _headings_above(layout)
    for key in reversed(key_columns(records)):
        found = _search(records, key, _unit_codes(layout) if key == "unit 0" else {}, headings)
        if len(titles) > 1:
            found.reasons |= _partial_sums(records[~records[key].isin(found.reasons)], key)
        left = [unit for unit in found.reasons if unit not in exclusions.asked]
        is_unsure = any(note.is_warning for note in found.notes)
        if left and key.startswith("over ") and (is_unsure or not exclusions.automatic):
            raise _summed_twice_error(layout, titles[key], found, settings)
        if exclusions.presumed:  # aggregates that have no records up to `end`
            labels = set(layout.labels()[list(titles).index(key)])
            unread = sorted(exclusions.presumed & labels - set(records[key]))
            found.reasons |= dict.fromkeys(unread, Reason.NAME)
            left += unread
        exclusions.totals[key] = found.grand_total
        exclusions.found[key] = set(left) if exclusions.automatic else set()
        notes += _aggregate_notes(found, left, exclusions, settings)
        records = records[~records[key].isin([*found.reasons, *exclusions.asked])]
    return notes


def _aggregate_notes(
    found: Aggregates, left: list[str], exclusions: Exclusions, settings: Settings
) -> Iterator[Note]:
    """Say which aggregates are left out or counted twice. `left` are those that the user has not named."""

    def excluding(name: str) -> tuple[str, dict[str, list[str]]]:
        exclude = [*settings.exclude, name]
        return setting("exclude", exclude), {"exclude": exclude}

    if exclusions.automatic:
        for why in dict.fromkeys(found.reasons[unit] for unit in left):
            units = listing((unit for unit in left if found.reasons[unit] is why), _MAX_LISTED)
            yield Note("aggregates_left_out", f"Left out, each {why.value}: {units}")
    elif left:
        text = f"totals or subtotals among the units would be counted twice ({listing(left)})"
        argument, fix = excluding(AGGREGATES)
        if left == [found.grand_total] and not named_aggregates(left):
            text, (argument, fix) = f"{left[0]} looks like the sum of the other units", excluding(left[0])
        yield Note.warning(
            "counted_twice", text, f"leave {'them' if left[1:] else 'it'} out with {argument}", fix
        )
    for unit in [unit for unit in found.suspects if unit not in exclusions.asked][-_MAX_SUSPECTS:]:
        text = f"{unit} looks like {found.suspects[unit]}"
        yield Note.warning("possible_aggregate", text, f"if so, leave it out with {excluding(unit)[0]}")
    if exclusions.automatic or not left:  # otherwise the sum that was checked is not the forecast's
        yield from found.notes


def _search(records: pd.DataFrame, key: str, codes: dict[str, str], headings: dict[str, str]) -> Aggregates:
    """Find the aggregates among a key's values, each added up over the other keys."""
    if (annual := records["part"].to_numpy() == 0).any() and not annual.all():
        records = records[annual]
    if (undivided := records[key].to_numpy() == _UNDIVIDED).any():
        records = records[~undivided]
    rows, units = pd.factorize(records[key])
    columns, periods = pd.factorize(records["year"] * 1000 + records["part"], sort=True)
    y = np.full((len(units), len(periods)), np.nan)
    sums = records["value"].groupby(rows * len(periods) + columns).sum(min_count=1)
    y.flat[sums.index.to_numpy()] = sums.to_numpy()
    labels = [f"{at // 1000}/{at % 100}" if at % 1000 else f"{at // 1000}" for at in periods]
    used = ~np.isnan(y).all(axis=0)
    return find_aggregates(
        list(units), y[:, used], [labels[at] for at in np.flatnonzero(used)], codes, headings
    )


def _partial_sums(records: pd.DataFrame, key: str) -> dict[str, Reason]:
    """Find the subtotals that only some groups have, such as a total of sectors in only some regions."""
    others = [name for name in key_columns(records) if name != key]
    records = records.dropna(subset="value")
    groups = records.groupby(others, sort=False).ngroup()
    groups_of = groups.groupby(records[key]).unique().map(frozenset)
    found: dict[str, Reason] = {}
    for shared, _ in Counter(shared for shared in groups_of if len(shared) < groups.nunique()).most_common(
        _MAX_GROUP_SETS
    ):
        reasons = _search(records[groups.isin(shared)], key, {}, {}).reasons
        found |= {
            unit: why for unit, why in reasons.items() if why is Reason.SUM and groups_of[unit] == shared
        }
    return found


def _unit_codes(layout: Layout) -> dict[str, str]:
    """Map each unit to its code, if most have one. Publishers leave the code of a group empty."""
    table = layout.table
    for at in (at for at in layout.extra_columns if layout.units and roles.holds_codes(table, at)):
        units, cells = table.cells[:, layout.units[0]], table.cells[:, at]
        codes = dict.fromkeys(units, "") | dict(zip(units[cells != ""], cells[cells != ""], strict=True))
        if len(set(codes.values())) > len(codes) / 2:
            return codes
    return {}


def keep_undivided_totals(records: pd.DataFrame, layout: Layout, notes: list[Note]) -> pd.DataFrame:
    """Rename a subtotal that is the only row of its group, so that it is not left out as an aggregate."""
    keys, columns = key_columns(records), (*layout.units, *layout.over)
    if len(keys) < 2 or len(keys) != len(columns):
        return records
    inner = keys[int(np.argmax(columns))]
    is_total = records[inner].isin(list(filter(names.is_total, records[inner].unique())))
    if not is_total.any():
        return records
    labels = records[inner].where(records["value"].notna())
    groups = [records[key] for key in keys if key != inner]
    alone = is_total & labels.notna() & (labels.groupby(groups).transform("nunique") == 1)
    if not alone.any():
        return records
    text = f"{listing(records[inner][alone].unique())} is the only row of some groups, and kept there"
    notes.append(Note("undivided_groups", f"{text} as {_UNDIVIDED}"))
    return records.assign(**{inner: records[inner].mask(alone, _UNDIVIDED)})


def _headings_above(layout: Layout) -> dict[str, str]:
    """Map the labels in the row under each heading to that heading."""
    table = layout.table
    under = zip(np.searchsorted(table.rows, list(table.headings)), table.headings.values(), strict=True)
    return {table.cells[row, at]: text for row, text in under if row < len(table.rows) for at in layout.units}


def _summed_twice_error(layout: Layout, title: str, found: Aggregates, settings: Settings) -> PsqrnnError:
    problem = f"{layout.table.name}: summing over {quoted(title)} would count {listing(found.reasons)} twice"
    if found.grand_total is None:
        exclude = [*settings.exclude, *found.reasons]
        return FixableError(
            f"{problem}; leave them out with {setting('exclude', exclude)}", {"exclude": exclude}
        )
    where = [*settings.where, f"{title}={found.grand_total}"]
    return FixableError(f"{problem}; keep only that total with {setting('where', where)}", {"where": where})


def by_unit(records: pd.DataFrame, is_target: bool, notes: list[Note]) -> pd.DataFrame:
    """Return one record for each unit and period, with the unit's name in the column `unit`."""
    keys = [key for key in key_columns(records) if key.startswith("unit ")]
    if len(keys) < len(key_columns(records)):
        records = _sum_over_keys(records, keys, is_target, notes)
    label = records[keys[0]] if keys else NO_UNIT
    for key in keys[1:]:
        label = label + " / " + records[key]
    return records.assign(unit=label)


def _sum_over_keys(
    records: pd.DataFrame, keys: list[str], is_target: bool, notes: list[Note]
) -> pd.DataFrame:
    groups = records.groupby([*keys, "year", "part"], sort=False)["value"]
    counts = groups.count()
    if not is_target and counts.max() > 1 and groups.nunique().max() == 1:
        notes.append(Note("driver_not_summed", "the same in all the rows summed over, so taken once"))
        return groups.max().reset_index()
    notes.append(Note("rows_summed", f"{counted(len(records), 'row')} added up to {len(counts):,}"))
    # A summed category with values both earlier and later, and none now, is missing rather than zero.
    when = records["year"] * 1000 + records["part"]
    spans = when.where(records["value"].notna()).groupby([records[key] for key in key_columns(records)])
    if n_missing := int((records["value"].isna() & (spans.transform("min") < when)).sum()):
        text = f"{counted(n_missing, 'missing value')} counted as 0 in the sums"
        notes.append(Note.warning("missing_in_sums", text, "fill in any that are not 0"))
    yearly = counts[counts > 0].groupby("year").mean()
    if is_target and len(yearly) > 2 and yearly.iloc[-1] < _MIN_ROWS_KEPT * yearly.iloc[-3:-1].min():
        text = f"{yearly.index[-1]} may be unfinished, as it has fewer rows than before in the sums"
        fix = f"if it is, set {setting('end', int(yearly.index[-1]) - 1)}"
        notes.append(Note.warning("fewer_rows_in_last_year", text, fix))
    return groups.sum(min_count=1).reset_index()
