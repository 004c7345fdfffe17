"""Build the report's section on accuracy: the errors of earlier forecasts, and of this one if known.

The track record holds the out-of-sample errors of the model, refitted at earlier origins during calibration.
A band is a prediction interval, and drift is the straight-line benchmark.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.weather import without_weather
from psqrnn.models.meta.wrapper import find_layer
from psqrnn.models.series.drift import Drift
from psqrnn.report.numbers import percent
from psqrnn.report.tables import DisplayTable
from psqrnn.results.tables import Results
from psqrnn.utils.errors import counted

SIMILAR_RATIO = 1.05  # errors within this ratio are called similar
MIN_COVERAGE = 0.7  # an 80% band that covered fewer outcomes than this is called too narrow
MIN_ORIGINS = 3  # the fewest origins behind a mean error that a sentence quotes
MIN_OUTCOMES = 10  # the fewest outcomes from which the coverage is judged


@dataclass(frozen=True, eq=False)
class AccuracySection:
    results: Results

    @cached_property
    def record(self) -> pd.DataFrame | None:
        """The horizons of the track record that have an error in percent."""
        record = self.results.diagnostics.get("track_record") if self.results.run.calibrated else None
        if record is None or (record := record.astype(float).dropna(subset=["mape", "total_mape"])).empty:
            return None
        return record

    @property
    def _well_tested(self) -> pd.DataFrame:
        """The horizons that have enough origins to be quoted in a sentence, or all if none has."""
        assert self.record is not None
        enough = self.record["origins"] >= MIN_ORIGINS
        return self.record[enough] if enough.any() else self.record

    @property
    def brief(self) -> str:
        """A short account of past errors and of any too narrow bands, to go beside the headline."""
        if self.record is None:
            return "This forecast has no track record."
        # Quote the range over horizons: the last has the fewest origins, and may not have the largest error.
        ours, drift = (
            " to ".join(dict.fromkeys(map(percent, self._well_tested[name].agg(["min", "max"]))))
            for name in ("total_mape", "total_drift_mape")
        )
        reach = int(self._well_tested["horizon"].max())
        ahead = "1 year" if reach == 1 else f"up to {reach} years"
        benchmark = f"; a straight line missed by {drift}" if self._compares_with_drift else ""
        text = f"The model's earlier forecasts, {ahead} ahead, {self._missed} by {ours} on average"
        return f"{text}{benchmark}. {self._coverage_sentence(only_if_narrow=True)}".rstrip()

    @cached_property
    def sentence(self) -> str:
        if (record := self.record) is None:
            return f"There is no track record: {self._why_no_record()}. psqrnn backtest measures past errors."
        ends = self._well_tested.iloc[sorted({0, len(self._well_tested) - 1})]
        errors = " and by ".join(
            f"{percent(error)} at {counted(int(horizon), 'year')} ahead"
            for error, horizon in zip(ends["total_mape"], ends["horizon"], strict=True)
        )
        text = f"On average, the model's earlier forecasts {self._missed} by {errors}"
        text += f" (from {counted(int(ends['origins'].iloc[-1]), 'origin')})."
        if self._compares_with_drift:
            drift = " and ".join(map(percent, ends["total_drift_mape"]))
            total, units = (_against_drift(record, prefix) for prefix in ("total_", ""))
            outcome = total if total == units else f"{total} on the total, and {units} on single series"
            text += f" A straight line (drift) missed by {drift}; over all horizons, the model did {outcome}."
        return f"{text} {self._coverage_sentence()}".rstrip()

    def _coverage_sentence(self, only_if_narrow: bool = False) -> str:
        """Say how often the earlier 80% bands covered the outcome, and whether that is too seldom."""
        if self.record is None or not (count := int(self.record["banded"].sum())):
            return ""
        coverage = (self.record["banded"] * self.record["coverage_80"]).sum() / count
        whose = "The single series'" if self.results.is_panel else "Its"
        text = f"{whose} 80% bands covered {coverage:.0%} of {counted(count, 'outcome')}"
        if coverage < MIN_COVERAGE and count >= MIN_OUTCOMES:
            return f"{text}, so they may be too narrow."
        return "" if only_if_narrow else f"{text}."

    @cached_property
    def table(self) -> DisplayTable | None:
        if (record := self.record) is None:
            return None
        errors = {"model": "mape", "drift": "drift_mape"} if self._compares_with_drift else {"model": "mape"}
        levels = {"total: ": "total_", "series: ": ""} if self.results.is_panel else {"": ""}
        columns = {"years ahead": [f"{horizon:.0f}" for horizon in record["horizon"]]}
        for level, prefix in levels.items():
            columns |= {
                level + who: list(map(percent, record[prefix + name])) for who, name in errors.items()
            }
        columns["80% band covered"] = [
            f"{share:.0%} of {count:,.0f}" if count else ""
            for share, count in zip(record["coverage_80"], record["banded"], strict=True)
        ]
        columns["origins"] = [f"{count:.0f}" for count in record["origins"]]
        return DisplayTable(
            "Track record: the mean error of earlier forecasts, in percent of the outcome", columns
        )

    @property
    def caveats(self) -> list[str]:
        """The caveats of the track record."""
        if (record := self.record) is None:
            return []
        run, reach = self.results.run, int(record["horizon"].max())
        outside = {"the year so far": run.split.so_far, "the given values and loads": run.conditions}
        unused = " or ".join(name for name, known in outside.items() if known is not None)
        caveats = {
            f"No earlier forecast reaches beyond {counted(reach, 'year')} ahead.": reach < run.split.horizon,
            "Only the bands of single series are scored; the total's band is built from them.": (
                self.results.is_panel and record["banded"].any()
            ),
            f"The record is that of the fit on data up to {run.trained_on.origin}.": (
                run.trained_on.origin != run.split.origin
            ),
            "The record is on the weather-normalised history, so it omits variation due to weather.": (
                run.panel.weather
            ),
            f"The earlier forecasts did not use {unused}, as this one does.": unused,
            "The earlier forecasts knew the drivers' true future; wrong assumptions would add error.": (
                run.model.uses_drivers and without_weather(run.split).future is not None
            ),
            "The model's settings were chosen on all of the history, so the record is optimistic.": (
                run.model.record.chosen
            ),
        }
        return [caveat for caveat, applies in caveats.items() if applies]

    @cached_property
    def outcome(self) -> str:
        """A sentence on this forecast's error, beside drift's; empty if no actual value is known."""
        results, run = self.results, self.results.run
        if (ours := results.metrics["mape"]) is None:
            return ""
        known, cells = int((~np.isnan(run.actual)).sum()), run.actual.size
        among = "" if known == cells else f", all that are known of {cells:,}"
        text = f"Against the actual values, this forecast's mean error (MAPE) is {ours:.1%}"
        text += f" on {counted(known, 'value')}{' of single series' if results.is_panel else ''}{among}"
        if (drift := results.metrics["drift_mape"]) is not None and self._compares_with_drift:
            verb = "beats" if ours < drift else "loses to" if ours > drift else "equals"
            text += f"; drift, a straight line, has {drift:.1%}. The model {verb} drift here"
            if any(known is not None for known in (run.split.future, run.split.so_far, run.conditions)):
                text += ", with information that drift lacks"
        coverage = results.metrics["coverage_80"]
        return text + "." + ("" if coverage is None else f" The 80% band covered {coverage:.0%} of them.")

    @property
    def _missed(self) -> str:
        return "missed the total" if self.results.is_panel else "missed"

    @property
    def _compares_with_drift(self) -> bool:
        return self.results.run.model.name != Drift.name

    def _why_no_record(self) -> str:
        run = self.results.run
        if find_layer(run.forecaster, Calibrated) is None:
            return "it comes from calibration, which is off"
        if not run.calibrated:
            return "the history is too short for earlier forecasts"
        if "track_record" in self.results.diagnostics:
            return "the past values are zero, so errors have no percentage"
        return "the release that saved this model kept none"


def _against_drift(record: pd.DataFrame, prefix: str) -> str:
    ours, drift = ((record[prefix + name] * record["origins"]).sum() for name in ("mape", "drift_mape"))
    return (
        "better"
        if ours * SIMILAR_RATIO < drift
        else "worse"
        if drift * SIMILAR_RATIO < ours
        else "about as well"
    )
