"""Define `psqrnn.Run`: a fitted model, with methods to forecast, plan, plot, report and save.

A unit is one series of the panel, and a driver is an exogenous variable. A what-if path is a set of assumed
future driver values. Given values are outside forecasts that ours is conditioned on, and known loads are
planned extra demand. A plan is a YAML file or mapping of named planning scenarios.
"""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from psqrnn.api.plan import Plan, writable
from psqrnn.data.panel import Panel
from psqrnn.evaluation.summary import DIAGNOSTICS
from psqrnn.forecast.forecast import Forecast
from psqrnn.io import checkpoint
from psqrnn.io.datasets import as_panel
from psqrnn.io.plan_file import read_plan
from psqrnn.io.planning_tables import read_given
from psqrnn.io.run_options import read_options, read_what_if
from psqrnn.models.meta.wrapper import innermost_split
from psqrnn.models.pooled.base import NetworkForecaster, TrainingTensors
from psqrnn.planning.conditioning import conditioned
from psqrnn.planning.given_table import carried_over
from psqrnn.planning.newer_data import newer_split
from psqrnn.results.fitted import FittedRun, apply_to_split, path_forecasts, warn_or_reject
from psqrnn.results.planning import path_warnings
from psqrnn.results.tables import Results
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import write_file
from psqrnn.utils.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(FittedRun):
    """A fitted model and its forecast. Make one with `fit` or `load`.

    Example:
        >>> import psqrnn
        >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift", end=2018)
        >>> run.forecast.point.shape, run.actual.shape, run.calibrated
        ((30, 5), (30, 5), True)
        >>> round(run.scores()["mape"], 3)
        0.057
        >>> list(run.fitted())
        ['unit', 'time', 'actual', 'fitted']
        >>> list(run.tables()["explanation"])
        ['unit', 'time', 'last', 'trend', 'forecast']
    """

    def __repr__(self) -> str:
        return f"Run({self.model.name}, scenario {self.split.scenario}, {self.forecast})"

    def _repr_html_(self) -> str:
        from psqrnn.report.run_report import notebook_html

        return notebook_html(Results(self))

    def tables(self, **options: Any) -> dict[str, pd.DataFrame]:
        """Compute the tables that `psqrnn train` writes, by name; docs/commands.md lists their columns.

        `forecast` and `totals` hold the forecast, `explanation` splits it into parts that add up, and
        `track_record` has the errors of the model's earlier forecasts. The data and the model add others.

        Args:
            **options: The config keys of the same names. `groups` is as for `Forecast.totals`, `capacity` as
                for `Forecast.exceedance`, `what_if` as for `Run.what_if`, `given` as for `Run.given` and
                `plan` as for `Run.plan`. `draws` counts joint draws, and `bootstrap` is as for `Run.summary`.

        Example:
            >>> import psqrnn
            >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift")
            >>> list(run.tables(capacity={"total": 100_000})["exceedance"])
            ['unit', 'time', 'capacity', 'probability']
        """
        results = compute_results(self, options)
        warn_or_reject(self, _new_notes(results, self))
        return results.tables

    def given(self, table: Any, groups: Any = None, *, strict: bool | None = None) -> Forecast:
        """Condition the forecast on given values and known loads, in place of any that `fit` was given.

        Args:
            table: A frame or file with `unit` (a unit, a group or "total") and `time`. A row has either
                `value`, the range `low` and `high`, or all three; or `add`, a load from that year on,
                perhaps with its probability, `chance`, and a `project` whose rows happen together.
            groups: The groups that the table may name, as `Forecast.totals` takes them.
            strict: Whether a warning is an error; by default as in the fit.

        Example:
            >>> import pandas as pd, psqrnn
            >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), end=2018)
            >>> plan = pd.DataFrame({"unit": ["total"], "time": [2023], "value": [90000]})
            >>> round(run.given(plan).point[:, -1].sum())
            90000
        """
        forecast = conditioned(self._unconditioned, read_given(table, self.split, groups))
        warn_or_reject(
            self, [note for note in forecast.notes if note not in self._unconditioned.notes], strict
        )
        return forecast

    def predict(
        self,
        data: Panel | pd.DataFrame | None = None,
        *,
        end: int | None = None,
        drivers_ahead: bool | None = None,
        strict: bool | None = None,
    ) -> Forecast:
        """Forecast past `end`, by default the last year of `data`, with the calibration as it was fitted.

        A model fitted jointly to all series keeps its coefficients. A per-series model is refitted on `data`.

        Args:
            data: Newer data, with the earlier years too; by default the run's own.
            end: The last year to use.
            drivers_ahead: Whether to use the drivers' values after `end`; by default as in the fit.
            strict: Whether a warning is an error; by default as in the fit.

        Example:
            >>> import psqrnn
            >>> panel = psqrnn.load_dataset("china_provinces", drivers=["GDP"])
            >>> psqrnn.fit(panel, "drift", end=2018, calibrate=False).predict(panel).times
            array([2024, 2025, 2026, 2027, 2028])
        """
        if data is None and end is None and drivers_ahead is None:
            warn_or_reject(self, self.forecast.notes if strict else [], strict)
            return self.forecast
        forecast = with_newer_data(self, data, end, drivers_ahead).forecast
        warn_or_reject(self, forecast.notes, strict)
        return forecast

    def what_if(self, paths: Any, *, strict: bool | None = None) -> dict[str, Forecast]:
        """Forecast under each named path of the drivers.

        A model that was fitted without future driver values is refitted once, as if they were known.

        Args:
            paths: Yearly growth, as in `{"low": {"GDP": 0.03}}`, or a frame or file like
                `what_if_template`. A weather driver's rate is its share above normal, and
                `{"weather": 2012}` repeats a year's weather.
            strict: Whether a warning is an error; by default as in the fit.

        Example:
            >>> import psqrnn
            >>> panel = psqrnn.load_dataset("china_provinces", drivers=["GDP"])
            >>> run = psqrnn.fit(panel, calibrate=False)
            >>> paths = run.what_if({"slow": {"GDP": 0.03}, "fast": {"GDP": 0.08}})
            >>> bool((paths["slow"].point < paths["fast"].point).all())
            True
        """
        forecasts = path_forecasts(self, read_what_if(paths, self.split, self.forecaster))
        warn_or_reject(self, path_warnings(forecasts, self.forecast), strict)
        return forecasts

    def plan(self, source: Any, groups: Any = None, *, strict: bool | None = None) -> Plan:
        """Forecast each scenario of a plan: energy from gross to net, and peak demand.

        Args:
            source: The path of a plan file, or a mapping with the same keys, in which a frame may stand
                for a file. docs/plans.md describes them.
            groups: The groups that the plan may name, as `Forecast.totals` takes them.
            strict: Whether a warning is an error; by default as in the fit.

        Returns:
            A `Plan`, with `tables()`, `notes` and `workbook(path)`.

        Example:
            >>> import psqrnn
            >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift")
            >>> tables = run.plan({"losses": 0.06, "load_factor": 0.7}).tables()
            >>> list(tables["energy"]["component"].unique())
            ['base', 'losses', 'net']
            >>> list(tables["peak"])
            ['scenario', 'unit', 'time', 'forecast', 'q0.1', 'q0.9']
        """
        plan = Plan(self, read_plan(source, self.split, self.forecaster, groups))
        warn_or_reject(self, plan.notes, strict)
        return plan

    def training_tensors(self) -> TrainingTensors:
        """Return the standardised training rows `x, z, unit, y, weight`, to train `model.networks` more."""
        if not isinstance(self.model, NetworkForecaster):
            raise PsqrnnError(f"{self.model.name} has no network to train; use psqrnn, qrnn or panel_qr")
        return self.model.training_tensors(innermost_split(self.forecaster, self.trained_on))

    def plot(self, kind: str = "forecast", *, unit: str | None = None) -> "Figure":
        """Draw a Matplotlib figure, which a notebook shows by itself.

        Args:
            kind: "forecast" for the history, the forecast and its bands; "objective" for a network's
                training, step by step; or one of its diagnostics: "coefficients", "partial_dependence",
                "importance", "fitted_quantiles" or "calibration".
            unit: The unit to draw; by default the total.

        Example:
            >>> import psqrnn
            >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift")
            >>> run.plot(unit="Hainan").axes[0].get_ylabel()
            'Electricity consumption, 10^8 kWh'
        """
        from psqrnn.report.run_figures import forecast_figure, objective_figure

        if checks.choice("kind", kind, ("forecast", "objective", *DIAGNOSTICS)) in DIAGNOSTICS:
            return cast("Figure", self.summary(200 if kind == "coefficients" else 0).plot(kind))
        if kind == "objective":
            if "objective" not in (tables := self.model.tables()):
                raise PsqrnnError(f"{self.model.name} keeps no objective by step; the pooled networks do")
            return objective_figure(tables["objective"])
        unit = None if unit is None else checks.choice("unit", unit, self.forecast.units)
        return forecast_figure(Results(self), unit)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False, **options: Any) -> None:
        """Write the report of `psqrnn train` as one HTML file: the forecast, its causes and its accuracy.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that exists.
            **options: `groups`, `capacity`, `what_if`, `given`, `plan` and `bootstrap`; see `Run.tables`.
        """
        from psqrnn.report.run_report import RunReport

        path, results = writable(path, overwrite), compute_results(self, options)
        warn_or_reject(self, _new_notes(results, self))
        write_file(path, RunReport(results, "psqrnn.fit").html())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file, with the model, its calibration and its data; `load` opens it.

        Args:
            path: The file to write, in the safetensors format.
            overwrite: Whether to replace a file that exists.
        """
        saved = checkpoint.Saved(*(getattr(self, name) for name in checkpoint.Saved._fields))
        checkpoint.write(writable(path, overwrite), saved)


def compute_results(run: Run, options: dict[str, Any]) -> Results:
    """Read the options that `Run.tables` describes, and compute the run's results under them."""
    return Results.compute(run, read_options(run.split, run.forecaster, options))


def with_newer_data(
    run: Run, data: Panel | pd.DataFrame | None, end: int | None, drivers_ahead: bool | None = None
) -> Run:
    """Apply a run to newer data, or to its own data up to another year."""
    panel = run.panel if data is None else as_panel(data, like=run.panel)
    split = newer_split(run.forecaster, run.panel, run.split, run.trained_on, panel, end, drivers_ahead)
    given = None if run.conditions is None else carried_over(run.conditions, run.split, split)
    return replace(apply_to_split(run, panel, split), conditions=given)


def _new_notes(results: Results, run: Run) -> list[Note]:
    """Return the notes that the options added to those of the run's own forecast."""
    notes = [*results.run.forecast.notes, *results.planning_notes]
    return [note for note in notes if note not in run.forecast.notes]
