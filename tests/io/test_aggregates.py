"""Totals and subtotals are found, and real units are kept."""

import numpy as np
import pandas as pd
import pytest

from psqrnn.data.quality.history import HISTORY_CODES
from psqrnn.io.read import read_panel


def walks(seed, units, years=15):
    rng = np.random.default_rng(seed)
    return np.exp(rng.normal(6, 1, (units, 1)) + rng.normal(0.02, 0.03, (units, years)).cumsum(axis=1))


def read(series, decimals=1, **settings):
    frame = pd.DataFrame(series).T.round(decimals)
    frame = frame.set_axis([str(2000 + at) for at in frame.columns], axis=1).rename_axis("region")
    return read_panel(frame, exclude="aggregates", **settings)


def warnings(panel):
    return [note for note in panel.notes if note.is_warning]


@pytest.mark.parametrize("seed", range(12))
def test_nested_and_overlapping_sums_are_found_without_names_in_any_order(seed):
    rng, y = np.random.default_rng(seed), walks(seed, 18)
    sums = [y[:4], y[4:9], y[:9], y[9:], y[rng.choice(18, 5, replace=False)], *([y] * (seed % 2))]
    rows = [*y, *(part.sum(axis=0) for part in sums)]
    panel = read({f"u{at:02}": rows[at] for at in rng.permutation(len(rows))})
    assert panel.units == tuple(f"u{at:02}" for at in range(18))
    assert not warnings(panel)


@pytest.mark.parametrize("seed", range(6))
def test_sums_of_smooth_series_are_found_by_their_digits(seed):
    rng = np.random.default_rng(seed)
    y = (rng.uniform(50, 900, (7, 1)) + rng.uniform(0, 20, (7, 1)) * np.arange(10)).round(2)
    rows = [*y, y[[0, 2, 5]].sum(axis=0), y.sum(axis=0)]
    assert len(read({f"u{at}": rows[at] for at in rng.permutation(9)}, 2).units) == 7


def test_subtotals_beside_their_parts_are_found_among_thousands():
    blocks = walks(0, 2000, 8).reshape(100, 20, 8)
    rows = {
        f"u{b}-{at}": row for b, block in enumerate(blocks) for at, row in enumerate([*block, block.sum(0)])
    }
    panel = read(rows, 2)
    assert len(panel.units) == 2000
    assert np.sum(panel.y) == pytest.approx(blocks.sum(), rel=1e-6)


@pytest.mark.parametrize(("units", "groups", "layers"), [(150, 6, 1), (150, 12, 2), (1000, 20, 1)])
def test_shuffled_subtotals_of_all_the_units_need_no_grand_total(units, groups, layers):
    rng, y = np.random.default_rng(0), walks(0, units)
    group = rng.integers(groups, size=units)
    rows = [
        *y,
        *(y[group % count == at].sum(axis=0) for count in (groups, 3)[:layers] for at in range(count)),
    ]
    panel = read({f"u{at:04}": rows[at] for at in rng.permutation(len(rows))})
    assert panel.units == tuple(f"u{at:04}" for at in range(units))
    assert not warnings(panel)


def test_a_scattered_sum_among_many_units_is_found_and_gets_a_warning():
    rng, y = np.random.default_rng(1), walks(1, 100, 20)
    rows = [*y, y[rng.choice(100, 18, replace=False)].sum(axis=0)]
    panel = read({f"u{at:03}": rows[at] for at in rng.permutation(101)})
    assert panel.units == tuple(f"u{at:03}" for at in range(100))
    assert warnings(panel)[0].code == "scattered_subtotals"


@pytest.mark.parametrize("seed", range(10))
def test_round_levels_and_one_shared_series_rounded_to_integers_lose_no_unit(seed):
    base, step = walks(seed, 1, 20)[0] * (0.1, 1, 5)[seed % 3], (10, 100, 1000, 1000)[seed % 4]
    times = np.random.default_rng(seed).integers(4, size=9)
    assert len(read({f"u{k}": step * k + c * base for k, c in enumerate(times, 1)}, 0).units) == 9


@pytest.mark.parametrize("name", ["", "Suma częściowa", "Subtotal"])
@pytest.mark.parametrize("long", [False, True])
def test_subtotals_without_a_name_of_their_own(refusal, name, long):
    def frame(last):
        rows = np.round([*y[:3], y[:3].sum(axis=0), *y[3:], last], 1)
        wide = pd.DataFrame(rows, pd.Index([*"ABC", name, *"DEF", name], name="woj"), range(2000, 2015))
        return wide.rename_axis(columns="year").stack().rename("gwh").reset_index() if long else wide

    y = walks(3, 6)
    panel = read_panel(frame(y[3:].sum(axis=0)))
    assert panel.y == pytest.approx(y.round(1))
    assert any(note.code == "unnamed_subtotals" for note in panel.notes)
    assert refusal(frame(walks(4, 1)[0]))


def test_a_word_alone_drops_no_unit_but_of_which_does():
    y = walks(2, 4)
    y = y[np.argsort(y.sum(axis=1))]
    panel = read(dict(zip(["EDF", "Total Gas & Power", "Engie", "RWE"], y, strict=True)))
    assert len(panel.units) == 4
    assert "Total Gas & Power looks like" in warnings(panel)[0]
    panel = read(dict(zip(["w tym Warszawa", "Opolskie", "Śląskie", "Mazowieckie"], y, strict=True)))
    assert (len(panel.units), warnings(panel)) == (3, [])


def test_a_total_with_a_residual_that_is_not_listed_gets_a_warning():
    y = walks(10, 9)
    y[-1] *= 0.12 * y.sum() / y[-1].sum()
    panel = read({**{f"u{at}": row for at, row in enumerate(y[:-1])}, "Yurt": y.sum(axis=0)})
    assert "Yurt looks like the sum" in warnings(panel)[0]


def significant(values):
    return np.array([float(f"{value:.4g}") for value in values])


@pytest.mark.parametrize(
    "published",
    [
        np.round,
        lambda total: total.round(-1),
        lambda total: np.where(np.arange(15) < 9, np.nan, total),
        lambda total: np.where(np.arange(15) < 12, total, 1.01 * total),
    ],
    ids=["whole", "tens", "late", "revised"],
)
def test_a_scattered_subtotal_that_is_coarser_shorter_or_revised(published):
    y = 3 * walks(11, 7)
    panel = read({**{f"u{at}": row for at, row in enumerate(y)}, "zone": published(y[::2].sum(axis=0))})
    assert len(panel.units) == 7
    # Nothing in the file says that the zone is not its grand total.
    assert all("leaves out u1, u3, u5" in warning for warning in warnings(panel))


def test_a_subtotal_among_figures_of_four_digits():
    y = 3 * walks(11, 7)
    assert len(read({f"u{at}": significant(row) for at, row in enumerate([*y, y[::2].sum(0)])}).units) == 7


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (lambda y: y[::2].sum(axis=0) * np.random.default_rng(0).normal(1.001, 0.001, 15), "the sum of"),
        (lambda y: y.mean(axis=0), "the mean of"),
        (lambda y: y.sum(axis=0) / 1000, "1/1000 of"),
    ],
)
def test_what_rounding_does_not_explain_gets_a_warning(extra, words):
    y = walks(11, 7)
    panel = read({**{f"u{at}": row for at, row in enumerate(y)}, "odd": extra(y)}, 3)
    assert len(panel.units) == 8
    assert f"odd looks like {words}" in warnings(panel)[0]


def test_growth_rates_and_shares_are_no_units():
    series = dict(zip(["Frankfurt", "比利时", "Top 10%", "Artış (%)"], walks(12, 4), strict=True))
    assert set(read(series).units) == {"Frankfurt", "比利时", "Top 10%"}
    across = pd.DataFrame(series, pd.RangeIndex(2000, 2015, name="year"))
    assert len(read_panel(across, layout="units_across").units) == 3


def test_a_name_that_each_block_repeats_is_a_unit_in_each():
    y = walks(13, 6).round(1)
    labels = ["North", "Homes", "Other", "Mills", "South", "Shops", "Other", "Farms"]
    rows = [y[:3].sum(axis=0), *y[:3], y[3:].sum(axis=0), *y[3:]]
    panel = read_panel(
        pd.DataFrame(rows, pd.Index(labels, name="n"), range(2000, 2015)), exclude="aggregates"
    )
    assert panel.units == ("Farms", "Homes", "Mills", "Other (North)", "Other (South)", "Shops")
    assert panel.y.sum() == pytest.approx(y.sum())


def test_a_total_of_sectors_that_only_some_regions_have():
    y = walks(14, 8).reshape(4, 2, -1)
    rows = [
        (region, kind, 2000 + at, value)
        for region, parts in zip("ABCD", y, strict=True)
        for kind, values in zip("xyz" if region < "C" else "xy", [*parts, parts.sum(axis=0)], strict=False)
        for at, value in enumerate(values)
    ]
    frame = pd.DataFrame(rows, columns=["region", "kind", "year", "gwh"])
    assert read_panel(frame, sum_over="kind", exclude="aggregates").y == pytest.approx(y.sum(axis=1))


BASE = walks(1, 1)[0]


@pytest.mark.parametrize(
    "series",
    [
        {f"u{k}": k * BASE for k in range(1, 9)},
        {f"u{k}": 100 * k + 5 * k * np.arange(15) for k in range(1, 9)},
        {f"u{k}": 100 * k + (k % 3) * BASE for k in range(1, 9)},
        {f"u{k}": np.random.default_rng(k).integers(0, 3, 6) for k in range(40)},
        {"twin": BASE, "other twin": BASE, "third": walks(2, 1)[0]},
        dict(zip(["Africa", "Asia", "Europe"], walks(3, 3), strict=True)),
        dict(zip(["All Saints", "LAC", "South Africa", "TotalEnergies"], walks(4, 4), strict=True)),
    ],
)
def test_a_coincidence_drops_no_unit(series):
    assert len(read(series, 6).units) == len(series)


def test_a_group_whose_members_are_absent_is_kept():
    y = walks(5, 4)
    series = dict(zip(["Chad", "Peru", "Nepal", "European Union"], y, strict=True))
    panel = read({**series, "World": y.sum(axis=0)})
    assert set(panel.units) == set(series)


def test_a_unit_beyond_the_grand_total_is_named_and_kept():
    y = walks(6, 7)
    panel = read({**{f"u{at}": row for at, row in enumerate(y)}, "Total": y[:6].sum(axis=0)})
    assert len(panel.units) == 7
    assert "the excess is u6" in warnings(panel)[0]


def test_a_total_that_the_units_fall_short_of_gets_a_warning():
    y = walks(7, 6)
    panel = read({**{f"u{at}": row for at, row in enumerate(y)}, "Total": 1.25 * y.sum(axis=0)})
    assert "(-20.0%)" in warnings(panel)[0]


def test_an_inexact_total_without_a_name_gets_a_warning():
    y = walks(9, 3)
    panel = read({**{f"u{at}": row for at, row in enumerate(y)}, "Land": 1.06 * y.sum(axis=0)})
    assert "Land looks like the sum" in warnings(panel)[0]


def test_a_total_among_the_rows_to_sum_over_is_refused(refusal):
    y = walks(8, 6).reshape(2, 3, -1)
    rows = [
        (region, kind, 2000 + at, value)
        for region, parts in zip("AB", y, strict=True)
        for kind, values in zip(("x", "y", "z", "w"), [*parts, parts.sum(axis=0)], strict=True)
        for at, value in enumerate(values)
    ]
    frame = pd.DataFrame(rows, columns=["region", "kind", "year", "gwh"])
    assert "dataset.where=[kind=w]" in refusal(frame, sum_over="kind")
    assert read_panel(frame, sum_over="kind", exclude="aggregates").y == pytest.approx(y.sum(axis=1))
    assert len(read_panel(frame, unit=["region", "kind"], exclude="aggregates").units) == 6


def test_real_panels_without_aggregates_lose_nothing(external):
    for path in sorted((external / "panels").glob("*.csv")):
        frame = pd.read_csv(path, usecols=["unit", "year", "y"], dtype={"unit": str}, keep_default_na=False)
        panel = read_panel(frame, exclude="aggregates")
        assert len(panel.units) == frame["unit"].nunique(), path.name
        assert not [note for note in warnings(panel) if note.code not in HISTORY_CODES], path.name


@pytest.mark.parametrize("total", ["Endverbrauch", "Total sales", "全社会用电量"])
@pytest.mark.parametrize("extra", ["Chemie", "#工业"])
def test_a_unit_outside_a_grand_total_of_any_name_is_left_out_or_warned_of(total, extra):
    y = np.random.default_rng(0).uniform(400, 900, (5, 12)).round(1)
    frame = pd.DataFrame([*y, y[:4].sum(axis=0)], [*"ABCD", extra, total], range(2010, 2022))
    panel = read_panel(frame.rename_axis("sector").reset_index(), exclude="aggregates")
    warned = any(note.is_warning and f"leaves out {extra}" in note for note in panel.notes)
    assert (set(panel.units), warned) == (({*"ABCD"}, False) if "#" in extra else ({*"ABCD", extra}, True))


def regions(extra, total=False):
    """Four regions, with rows after the first; one that is only a name stands alone."""
    y = np.random.default_rng(1).uniform(4000, 9000, (4, 12)).round(1)
    small = iter(np.random.default_rng(2).uniform(90, 200, (3, 12)).round(1))
    rows = [[name, *values] for name, values in zip("ABCD", y, strict=True)]
    rows[1:1] = [[name] if name.endswith(":") else [name, *next(small)] for name in extra]
    return [["region", *range(2010, 2022)], *rows, *[["Total", *y.sum(axis=0).round(1)]] * total]


@pytest.mark.parametrize(
    "name", ["Memo item: exports", "Memo: bunkers", "incl. Port", "Nachrichtlich: Export"]
)
def test_a_memo_row_is_no_unit(write, name):
    panel = read_panel(write(regions([name])), exclude="aggregates")
    assert panel.units == tuple("ABCD")


@pytest.mark.parametrize(
    ("extra", "total", "words"),
    [
        (["of which:", "Port"], False, "Port looks like a part of A"),
        (["of which: Capital", "Port"], False, "Port looks like a part of A"),
        (["Memo items:", "Port"], False, "Port looks like a memo item"),
        (["Port"], True, "the excess is Port"),
    ],
)
def test_a_small_row_that_may_be_counted_twice_is_warned_of(write, extra, total, words):
    [warning] = warnings(read_panel(write(regions(extra, total)), exclude="aggregates"))
    assert words in warning


def test_the_parts_of_a_total_under_of_which_are_not_warned_of(write):
    header, *rows, total = regions([], total=True)
    panel = read_panel(write([header, total, ["of which:"], *rows]), exclude="aggregates")
    assert (panel.units, warnings(panel)) == (tuple("ABCD"), [])


def test_the_grand_total_confirms_a_subtotal_that_has_too_few_digits_to_prove_itself():
    y = walks(15, 6, 3).round()
    series = {f"u{at}": row for at, row in enumerate(y)}
    regional = {"East Asia": y[:3].sum(axis=0) + 3, "World": y.sum(axis=0)}
    assert set(read({**series, **regional}, 0).units) == set(series)
