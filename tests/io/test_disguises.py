"""A panel under subtotals, markers, header rows and months reads back whole or is refused."""

import numpy as np
import pytest

from psqrnn.io.read import read_panel
from psqrnn.utils.errors import PsqrnnError

MARKERS = ["", " p)", "*", " [note 1]", " (Provisional)", " est.", "년", " vorläufig", "e", " г."]
MONTHS = [
    list(range(1, 13)),
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(),  # noqa: SIM905
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre".split(),  # noqa: SIM905
    [f"{month}月" for month in range(1, 13)],
    ["Q1", "Q2", "Q3", "Q4"],
]


def disguised(rng):
    """The units' true values, the rows of a file that holds them, and the settings that it needs."""

    def pick(*options):
        return options[rng.integers(len(options))]

    count, years = rng.integers(4, 16), 2000 + np.arange(rng.integers(8, 16))
    parts = pick(None, None, *MONTHS)
    level = np.exp(rng.normal(7, 1, (count, 1)) + rng.normal(0.02, 0.04, (count, len(years))).cumsum(axis=1))
    values = (level[..., None] * rng.uniform(0.8, 1.2, (count, len(years), len(parts or "1")))).round(1)
    series = {f"Unit {chr(65 + at)}": row for at, row in enumerate(values)}
    truth = {name: row.sum(axis=-1) for name, row in series.items()}
    for at in range(rng.integers(4)):
        members = rng.choice(count, rng.integers(2, count), replace=False)
        series[pick("Zone {}", "Total {}", "{} subtotal").format(chr(80 + at))] = (
            values[members].sum(0).round(1)
        )
    if grand := pick(None, "Total", "Land"):
        series[grand] = values.sum(axis=0).round(1)
    units = pick(list(series), list(map(str, rng.permutation(list(series)))))
    marked = [f"{year}{pick(*MARKERS) if year > years[-3] else ''}" for year in years]
    settings = {"exclude": "aggregates", "monthly": "sum" if parts else "refuse", "target": "GWh"}
    if pick(True, False):
        column = [pick("month", "mes", "periodo")] if parts else []
        head = pick(
            [["region", "year", *column, "GWh"]],
            [["region", "year", *column, "GWh"], ["", "", *[""] * len(column), "net"]],
        )
        rows = [
            [unit, year, *([parts[p]] if parts else []), value]
            for unit in units
            for year, row in zip(marked, series[unit], strict=True)
            for p, value in enumerate(row)
        ]
        if pick(True, False):  # each unit is named once
            rows = [
                ["" if at and row[0] == rows[at - 1][0] else row[0], *row[1:]] for at, row in enumerate(rows)
            ]
    else:
        under = parts or pick(["GWh"], ["GWh", "share"])
        spanned = pick(True, False)
        head = [["region", *("" if spanned and at else year for year in marked for at in range(len(under)))]]
        head += [["", *under * len(years)]] if len(under) > 1 or pick(True, False) else []
        rows = [
            [
                unit,
                *(cell for row in series[unit] for cell in (row if parts else [row[0], 1.5][: len(under)])),
            ]
            for unit in units
        ]
    return truth, [*pick([], [["Use by region"], []]), *head, *rows], settings


@pytest.mark.parametrize("batch", range(4))
def test_the_same_panel_comes_back(write, batch):
    refused = 0
    for seed in range(15 * batch, 15 * batch + 15):
        truth, rows, settings = disguised(np.random.default_rng(seed))
        try:
            panel = read_panel(write(rows), **settings)
        except PsqrnnError:
            refused += 1
            continue
        assert panel.units == tuple(truth), seed
        np.testing.assert_allclose(panel.y, list(truth.values()), err_msg=str(seed))
    assert refused <= 1
