"""How far to trust the forecast: how earlier ones fared, and how this one did if its years have passed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.weather import without_weather
from psqrnn.models.meta.wrapper import layers
from psqrnn.models.series.drift import Drift
from psqrnn.report.quantity import percent
from psqrnn.report.tables import DisplayTable
from psqrnn.results import Results
from psqrnn.utils.errors import counted

ALIKE = 1.05  # errors within this ratio are called alike
TOO_NARROW, MIN_BANDED = 0.7, 10  # an 80% band that held less often than that, of at least so many


@dataclass(frozen=True, eq=False)
class AccuracySection:
    results: Results

    @cached_property
    def record(self) -> pd.DataFrame | None:
        """The horizons of the track record that have an error in percent."""
        record = self.results.tables.get("track_record") if self.results.run.calibrated else None
        if record is None or (record := record.astype(float).dropna(subset=["mape", "total_mape"])).empty:
            return None
        return record

    @property
    def brief(self) -> str:
        """To stand by the headline."""
        if self.record is None:
            return "This forecast has no track record."
        # One horizon alone could flatter: the last has the fewest origins, and need not err most.
        ours, drift = (
            " to ".join(dict.fromkeys(map(percent, self.record[name].agg(["min", "max"]))))
            for name in ("total_mape", "total_drift_mape")
        )
        reach = int(self.record["horizon"].max())
        rival = f"; a straight line's, by {drift}" * self._rivalled
        return (
            f"The model's earlier forecasts, {'up to ' * (reach > 1)}{counted(reach, 'year')} ahead, "
            f"missed{' the total' * self.results.several} by {ours} on average{rival}."
        )

    @cached_property
    def sentence(self) -> str:
        if (record := self.record) is None:
            return f"There is no track record: {self._lack()}. psqrnn backtest measures past errors."
        ends, several = record.iloc[sorted({0, len(record) - 1})], self.results.several
        errors = " and by ".join(
            f"{percent(error)} at {counted(int(horizon), 'year')} ahead"
            for error, horizon in zip(ends["total_mape"], ends["horizon"], strict=True)
        )
        text = f"On average, the model's earlier forecasts missed{' the total' * several} by {errors}."
        if self._rivalled:
            drift = " and ".join(map(percent, ends["total_drift_mape"]))
            total, units = (_against_drift(record, prefix) for prefix in ("total_", ""))
            outcome = total if total == units else f"{total} on the total, and {units} on single units"
            text += f" A straight line (drift) missed by {drift}; over all horizons, the model did {outcome}."
        if banded := int(record["banded"].sum()):
            held = (record["banded"] * record["coverage_80"]).sum() / banded
            narrow = ", so they may be too narrow" * int(held < TOO_NARROW and banded >= MIN_BANDED)
            whose = "The units'" if several else "Its"
            text += f" {whose} 80% bands held {held:.0%} of {counted(banded, 'outcome')}{narrow}."
        return text

    @cached_property
    def table(self) -> DisplayTable | None:
        if (record := self.record) is None:
            return None
        errors = {"model": "mape", "drift": "drift_mape"} if self._rivalled else {"model": "mape"}
        levels = {"total: ": "total_", "units: ": ""} if self.results.several else {"": ""}
        columns = {"years ahead": [f"{horizon:.0f}" for horizon in record["horizon"]]}
        for level, prefix in levels.items():
            columns |= {
                level + who: list(map(percent, record[prefix + name])) for who, name in errors.items()
            }
        columns["80% band held"] = [
            f"{share:.0%} of {count:,.0f}" if count else ""
            for share, count in zip(record["coverage_80"], record["banded"], strict=True)
        ]
        columns["origins"] = [f"{count:.0f}" for count in record["origins"]]
        return DisplayTable(
            "Track record: the mean error of earlier forecasts, in percent of the outcome", columns
        )

    @property
    def limits(self) -> list[str]:
        """What the track record does not show."""
        if (record := self.record) is None:
            return []
        run, reach = self.results.run, int(record["horizon"].max())
        outside = {"the year so far": run.split.so_far, "the given values and loads": run.conditions}
        unused = " or ".join(name for name, known in outside.items() if known is not None)
        limits = {
            f"No earlier forecast reaches beyond {counted(reach, 'year')} ahead.": reach < run.split.horizon,
            "Only the units' bands are scored; the total's is built from them.": (
                self.results.several and record["banded"].any()
            ),
            f"The record is that of the fit on data up to {run.trained_on.origin}.": (
                run.trained_on.origin != run.split.origin
            ),
            "The record is on the weather-normalised history, so it leaves out the weather's own swings.": (
                run.panel.weather
            ),
            f"The earlier forecasts did not use {unused}, as this one does.": unused,
            "The earlier forecasts knew the drivers' true future; an error in that comes on top.": (
                run.model.uses_drivers and without_weather(run.split).future is not None
            ),
            "The model's settings were chosen on all of the history, which flatters the record.": (
                run.model.record.chosen
            ),
        }
        return [limit for limit, applies in limits.items() if applies]

    @cached_property
    def outcome(self) -> str:
        """This forecast's own error beside drift's; nothing before any of its years has passed."""
        results, run = self.results, self.results.run
        if (ours := results.scores["mape"]) is None:
            return ""
        known, cells = int((~np.isnan(run.actual)).sum()), run.actual.size
        among = "" if known == cells else f", all that are known of {cells:,}"
        text = f"Against what then happened, this forecast's mean error (MAPE) is {ours:.1%}"
        text += f" on {counted(known, 'value')}{' of single units' * results.several}{among}"
        if (drift := results.drift_mape) is not None and self._rivalled:
            verb = "beats" if ours < drift else "loses to" if ours > drift else "equals"
            text += f"; drift, a straight line, has {drift:.1%}. The model {verb} drift here"
            if any(known is not None for known in (run.split.future, run.split.so_far, run.conditions)):
                text += ", with knowledge that drift lacks"
        coverage = results.scores["coverage_80"]
        return text + "." + ("" if coverage is None else f" The 80% band held {coverage:.0%} of them.")

    @property
    def _rivalled(self) -> bool:
        return self.results.run.model.name != Drift.name

    def _lack(self) -> str:
        run = self.results.run
        if not any(isinstance(layer, Calibrated) for layer in layers(run.forecaster)):
            return "it comes from calibration, which is off"
        if not run.calibrated:
            return "the history is too short for earlier forecasts"
        if "track_record" in self.results.tables:
            return "the past values are zero, so errors have no percentage"
        return "the release that saved this model kept none"


def _against_drift(record: pd.DataFrame, prefix: str) -> str:
    ours, drift = ((record[prefix + name] * record["origins"]).sum() for name in ("mape", "drift_mape"))
    return "better" if ours * ALIKE < drift else "worse" if drift * ALIKE < ours else "about as well"
