"""One fit with its forecast, and what can be asked of it afterwards."""

import os
import time
import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from psqrnn.data.panel import Array, Panel, cell_index
from psqrnn.data.split import Split, make_split
from psqrnn.evaluation.metrics import score
from psqrnn.evaluation.summary import Summary, summarise
from psqrnn.forecast.forecast import Forecast
from psqrnn.io import checkpoint
from psqrnn.io.datasets import as_panel
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.chain import chain
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.meta.weather import Weather
from psqrnn.models.meta.wrapper import innermost_split, layers, unwrapped
from psqrnn.models.registry import DEFAULT_MODEL, ModelLike, as_model
from psqrnn.planning.conditioning import conditioned
from psqrnn.planning.decomposition import explanation
from psqrnn.planning.driver_paths import path_splits, path_template
from psqrnn.planning.given_table import GivenTable, read_given
from psqrnn.planning.newer_data import known_ahead, newer_split
from psqrnn.planning.nowcast import informed_forecast, year_to_date_table
from psqrnn.training.trainer import Trainer, as_trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import NotedWarning, PsqrnnError
from psqrnn.utils.files import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Run:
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

    panel: Panel  # all the data; what lies past the origin only scores
    split: Split
    forecaster: Forecaster  # the model inside its wrappers; see `chain`
    trainer: Trainer
    fit_seconds: float
    trained_on: Split  # another than `split` once the run has moved on to newer data
    conditions: GivenTable | None = None  # the given values and known loads in `forecast`

    def __repr__(self) -> str:
        return f"Run({self.model.name}, scenario {self.split.scenario}, {self.forecast})"

    def _repr_html_(self) -> str:
        from psqrnn.report.run_report import notebook_html

        return notebook_html(self)

    @property
    def model(self) -> Forecaster:
        """The fitted model itself, a `torch.nn.Module`, without its calibration."""
        return unwrapped(self.forecaster)

    @property
    def calibrated(self) -> bool:
        """Whether past errors set the bands. Too short a history leaves them the model's own."""
        return any(isinstance(layer, Calibrated) and layer.active for layer in layers(self.forecaster))

    @cached_property
    def forecast(self) -> Forecast:
        """The forecast, with all the outside knowledge that `fit` was given."""
        return self._own if self.conditions is None else conditioned(self._own, self.conditions)

    @cached_property
    def _own(self) -> Forecast:
        forecast = informed_forecast(self.forecaster, self.split)
        notes = [*self.panel.notes, *self.split.notes, *forecast.notes]
        if not any(isinstance(layer, Calibrated) for layer in layers(self.forecaster)):
            notes.append("Intervals are not calibrated: calibration is off.")
        if self.split.scenario != 1 and known_ahead(self.split) and not self.model.uses_drivers:
            notes.append(f"Warning: {self.model.name} uses no drivers, so those known ahead change nothing.")
        if self.trainer.grid and not any(name.endswith("selection") for name in self.model.tables()):
            notes.append(
                f"The grid was not used: {self.model.name} searches none; sweep its settings with -m."
            )
        return replace(forecast, notes=tuple(dict.fromkeys(notes)))

    @property
    def actual(self) -> Array:
        """What happened, (units, horizon); NaN where unknown."""
        return self.panel.values(self.forecast.units, self.forecast.times)

    def scores(self) -> dict[str, float | None]:
        """`mape`, `rrmse`, `pinball` and `coverage_80`, as fractions; None without actuals."""
        return score(self.actual, self.forecast)

    def fitted(self) -> pd.DataFrame:
        """Columns `unit, time, actual, fitted`, for the training rows."""
        history = self.trained_on.history
        columns = {"actual": history.y.ravel(), "fitted": self.forecaster.fitted(self.trained_on).ravel()}
        return pd.DataFrame(columns, cell_index(history.units, history.times)).dropna().reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of a run folder that say why, and how good; docs/commands.md lists their columns.

        `explanation` has the forecast in parts that add up, and `track_record` the errors of calibration's
        earlier forecasts. Weather adds `weather_history` and `weather_sensitivity`, and months add
        `year_to_date`. The rest are the model's own.
        """
        tables = self.forecaster.tables()
        tables["explanation"] = explanation(self.forecaster, self.split, self.forecast)
        if isinstance(self.forecaster, Weather):
            tables["weather_history"] = self.forecaster.normalised_history(self.split)
        if self.split.so_far is not None:
            tables["year_to_date"] = year_to_date_table(self._own, self.split)
        return tables

    def given(self, table: Any, groups: Any = None) -> Forecast:
        """The forecast given some values and known loads, in place of any that `fit` was given.

        Args:
            table: A frame or file with `unit` (a unit, a group or "total") and `time`. A row has either
                `value`, the range `low` and `high`, or all three; or `add`, a load from that year on,
                perhaps with its `chance` and a `project` whose rows happen together.
            groups: As for `Forecast.totals`.

        Example:
            >>> import pandas as pd, psqrnn
            >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), end=2018)
            >>> plan = pd.DataFrame({"unit": ["total"], "time": [2023], "value": [90000]})
            >>> round(run.given(plan).point[:, -1].sum())
            90000
        """
        return _warned(conditioned(self._own, read_given(table, self.split, groups)), self._own.notes)

    def summary(self, bootstrap: int = 200) -> Summary:
        """What a network that pools the panel has learnt. Print it, or take its tables.

        Args:
            bootstrap: Resamples of the units and years, for beta's 90% intervals; 0 gives none.

        Returns:
            The tables `coefficients`, by term and level; `effects`, by unit; and `influence`, by input.

        Example:
            >>> import psqrnn
            >>> panel = psqrnn.load_dataset("simulated", units=6)
            >>> run = psqrnn.fit(panel, "panel_qr", scenario=1, taus=[0.5], calibrate=False)
            >>> list(run.summary(bootstrap=6).coefficients)
            ['term', 'tau', 'standardised', 'beta', 'low', 'high']
        """
        return summarise(
            self.model, innermost_split(self.forecaster, self.trained_on), self.trainer, bootstrap
        )

    def predict(
        self,
        data: Panel | pd.DataFrame | None = None,
        *,
        end: int | None = None,
        drivers_ahead: bool | None = None,
    ) -> Forecast:
        """Forecast past `end`, by default the last year of `data`, with the calibration as it was fitted.

        A pooled model keeps its coefficients. A model of single series is solved again on `data`.

        Args:
            data: Newer data, with the earlier years too; by default the run's own.
            end: The last year to use.
            drivers_ahead: As for `fit`; by default as it was there.

        Example:
            >>> import psqrnn
            >>> panel = psqrnn.load_dataset("china_provinces", drivers=["GDP"])
            >>> psqrnn.fit(panel, "drift", end=2018, calibrate=False).predict(panel).times
            array([2024, 2025, 2026, 2027, 2028])
        """
        same = data is None and end is None and drivers_ahead is None
        return self.forecast if same else _warned(moved(self, data, end, drivers_ahead).forecast)

    def what_if(self, paths: Any) -> dict[str, Forecast]:
        """A forecast for each named path of the drivers.

        A model that was fitted without the drivers ahead is fitted once more, as if they were known.

        Args:
            paths: Yearly growth, as in `{"low": {"GDP": 0.03}}`, or a frame or file like
                `what_if_template`. A weather driver's rate is its share above normal, and
                `{"weather": 2012}` repeats a year's weather.

        Example:
            >>> import psqrnn
            >>> panel = psqrnn.load_dataset("china_provinces", drivers=["GDP"])
            >>> run = psqrnn.fit(panel, calibrate=False)
            >>> paths = run.what_if({"slow": {"GDP": 0.03}, "fast": {"GDP": 0.08}})
            >>> bool((paths["slow"].point < paths["fast"].point).all())
            True
        """
        years = self.forecaster.extreme_years(self.split) if isinstance(self.forecaster, Weather) else None
        splits = path_splits(paths, self.model, self.split, years)
        run = _on(self, self.panel, next(iter(splits.values())))
        return {
            name: replace(
                run, split=replace(path, notes=run.split.notes), conditions=self.conditions
            ).forecast
            for name, path in splits.items()
        }

    def what_if_template(self) -> pd.DataFrame:
        """Columns `path, unit, time` and the drivers on their usual path: copy its rows and change them."""
        return path_template(self.split, self.model)

    def plot(self, kind: str = "forecast", *, unit: str | None = None) -> "Figure":
        """A Matplotlib figure, which a notebook shows by itself.

        Args:
            kind: "forecast" for the history, the forecast and its bands; or "objective" for a network's
                training, step by step.
            unit: Whose forecast to draw; by default the total's.

        Example:
            >>> import psqrnn
            >>> run = psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift")
            >>> run.plot(unit="Hainan").axes[0].get_ylabel()
            'Electricity consumption, 10^8 kWh'
        """
        from psqrnn.report.plot import forecast_plot
        from psqrnn.report.run_figures import objective_figure

        if checks.choice("kind", kind, ("forecast", "objective")) == "objective":
            if "objective" not in (tables := self.model.tables()):
                raise PsqrnnError(f"{self.model.name} keeps no objective by step; the pooled networks do")
            return objective_figure(tables["objective"])
        return forecast_plot(self, None if unit is None else checks.choice("unit", unit, self.forecast.units))

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the page of a run folder's report.html, which needs no other file.

        It says what the forecast is, in which unit, why, and how far to trust it.
        """
        from psqrnn.report.planning_section import key_totals
        from psqrnn.report.run_report import RunReport

        path = _free(path, overwrite)
        write_file(path, RunReport(self, self.summary(0), key_totals(self), "psqrnn.fit").html())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file, with the model, its calibration and its data; `load` opens it.

        Args:
            path: The file to write, in the safetensors format.
            overwrite: Whether to replace a file that exists.
        """
        saved = checkpoint.Saved(*(getattr(self, name) for name in checkpoint.Saved._fields))
        checkpoint.write(_free(path, overwrite), saved)


def fit(
    data: Panel | pd.DataFrame,
    model: ModelLike = DEFAULT_MODEL,
    *,
    scenario: int = 3,
    horizon: int = 5,
    end: int | None = None,
    calibrate: bool = True,
    fallback: str = "drift",
    drivers_ahead: bool = False,
    months: int | None = None,
    given: Any = None,
    groups: Any = None,
    trainer: Trainer | None = None,
    **settings: Any,
) -> Run:
    """Fit a model and forecast. The arguments are the config keys of the same names.

    Args:
        data: A `Panel`, or a frame for `read_panel`; call that yourself to name its columns.
        model: A name, or a `Forecaster`, which is copied and left unfitted.
        scenario: 1 holds out the last years with their drivers known, 2 without them, and 3 holds out none.
        horizon: Years ahead.
        end: The last year to use; by default the target's last.
        calibrate: Whether to set the intervals from the model's earlier out-of-sample errors.
        fallback: For a unit too short or not positive for the model: "drift", "naive", "omit" or "refuse".
        drivers_ahead: Whether to use the drivers' values after `end`, wherever the data hold them.
        months: How many months after the origin to use, if the data were read with
            `monthly="year_to_date"`; by default those of an unfinished last year.
        given: A table as for `Run.given`. The run's forecast, what-if paths, report and file keep it.
        groups: The groups that `given` may name.
        trainer: How networks are fitted, and the seed.
        **settings: The model's.

    Returns:
        A `Run`, whose `forecast` has points of shape (units, horizon).

    Example:
        >>> import psqrnn
        >>> psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift", end=2018, horizon=2).forecast.times
        array([2019, 2020])
    """
    misplaced = settings.keys() & {field.name for field in fields(Trainer)} - {"selection"}
    if misplaced and isinstance(model, str):
        key = min(misplaced)
        raise PsqrnnError(f"{key} is the trainer's; pass trainer=psqrnn.Trainer({key}=...)")
    chosen, panel = as_model(model, **settings), as_panel(data)
    forecaster = chain(chosen, calibrate, fallback, panel)
    split = without_omitted(forecaster, make_split(panel, scenario, horizon, end, drivers_ahead, months))
    conditions = None if given is None else read_given(given, split, groups)
    run = _fit(panel, split, forecaster, as_trainer(trainer))
    if conditions is not None:
        run = replace(run, conditions=conditions)
    _warned(run.forecast)
    return run


def load(path: str | os.PathLike[str], model: Any = None, **settings: Any) -> Run:
    """Open a saved model, or the run folder that holds one, on the CPU. Nothing that it names is imported.

    Args:
        path: A file from `Run.save`, or a run folder.
        model: The class of a model of your own, or an instance; a list of them for a combination.
        **settings: Those that are not plain data and so were not saved, such as `network`.

    Example:
        >>> import psqrnn
        >>> psqrnn.fit(psqrnn.load_dataset("guangdong"), "drift").save("drift.safetensors")
        >>> psqrnn.load("drift.safetensors").forecast.point.shape
        (1, 5)
    """
    return Run(*checkpoint.read(Path(path).expanduser(), model, settings))


def moved(
    run: Run, data: Panel | pd.DataFrame | None, end: int | None, drivers_ahead: bool | None = None
) -> Run:
    """The run on newer data."""
    panel = run.panel if data is None else as_panel(data, like=run.panel)
    split = newer_split(run.forecaster, run.panel, run.split, run.trained_on, panel, end, drivers_ahead)
    if run.conditions is not None:
        note = "The saved run's given values were left out; give them again."
        split = replace(split, notes=(*split.notes, note))
    return _on(run, panel, split)


def _free(path: str | os.PathLike[str], overwrite: bool) -> Path:
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise PsqrnnError(f"{path} exists; choose another name, or pass overwrite=True")
    return path


def _on(run: Run, panel: Panel, split: Split) -> Run:
    known, fitted = known_ahead(split), known_ahead(run.trained_on)
    # A fit of scenario 1 takes any drivers' futures, but for those that it has no term for.
    lacking = set(known) & set(getattr(run.model.record, "unknown_ahead", ()))
    flexible = known and fitted and run.trained_on.scenario == 1 and not lacking
    if known == fitted or flexible or not run.model.uses_drivers:
        trained_on = split if run.model.refits else run.trained_on
        forecaster = run.forecaster.updated(split)
        return replace(
            run, panel=panel, split=split, forecaster=forecaster, trained_on=trained_on, conditions=None
        )
    note = f"The model was fitted again, with the drivers ahead {'known' if known else 'unknown'}."
    return _fit(panel, replace(split, notes=(*split.notes, note)), run.forecaster.clone(), run.trainer)


def _warned(forecast: Forecast, told: tuple[str, ...] = ()) -> Forecast:
    """Raise the notes that are warnings, but for those that the caller was `told` already."""
    for note in forecast.notes:
        if note.startswith("Warning: ") and note not in told:
            warnings.warn(note.removeprefix("Warning: "), NotedWarning, stacklevel=3)
    return forecast


def _fit(panel: Panel, split: Split, forecaster: Forecaster, trainer: Trainer) -> Run:
    start = time.perf_counter()
    forecaster.fit(split, trainer)
    run = Run(panel, split, forecaster, trainer, time.perf_counter() - start, split)
    _ = run.forecast  # a forecast that cannot be made is refused here, not on first use
    return run
