"""Hold a fitted model with its data and its forecast. `psqrnn.Run` adds files, reports and plots to it.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. A what-if path is a set of assumed future driver values. Given values are outside
forecasts that ours is conditioned on, and known loads are planned extra demand.
"""

import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd
import torch

from psqrnn.data.panel import Array, Panel, cell_index
from psqrnn.data.quality import findings, reject_findings
from psqrnn.data.split import Split
from psqrnn.evaluation.metrics import score
from psqrnn.evaluation.network_diagnostics import with_fitted_quantiles
from psqrnn.evaluation.summary import Summary, summarise
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.capabilities import ExtrapolatesDrivers
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.wrapper import find_layer, innermost_split, unwrapped
from psqrnn.planning.conditioning import conditioned
from psqrnn.planning.driver_paths import path_template
from psqrnn.planning.given_table import GivenTable
from psqrnn.planning.newer_data import drivers_known_ahead
from psqrnn.planning.nowcast import forecast_with_nowcast
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.notes import Note, issue_warnings


@dataclass(frozen=True, eq=False, repr=False)
class FittedRun:
    """A fitted model, the data that it was fitted on, and its forecast."""

    panel: Panel  # all the data; years after the origin are only used for scoring
    split: Split
    forecaster: Forecaster  # the model inside its wrappers; see `chain`
    trainer: Trainer
    fit_seconds: float
    trained_on: Split  # differs from `split` once the run has been applied to newer data
    conditions: GivenTable | None = None  # the given values and known loads in `forecast`
    strict: bool = False  # whether a warning about a forecast made from this run is an error
    _cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Forecaster:
        """The fitted model itself, a `torch.nn.Module`, without its calibration."""
        return unwrapped(self.forecaster)

    @property
    def calibrated(self) -> bool:
        """Whether the prediction intervals are set from past errors, which needs enough history."""
        calibration = find_layer(self.forecaster, Calibrated)
        return calibration is not None and calibration.active

    @property
    def forecast(self) -> Forecast:
        """The forecast, conditioned on any given values and known loads."""
        return self._forecasts()[1]

    @property
    def _unconditioned(self) -> Forecast:
        return self._forecasts()[0]

    def _forecasts(self) -> tuple[Forecast, Forecast]:
        """Return the forecast before and after conditioning, recomputed only if the weights have changed."""
        if not self._cache or self._cache["weights"] != _weights_checksum(self.model):
            forecast = self._make_forecast(retrained=bool(self._cache))
            both = forecast, forecast if self.conditions is None else conditioned(forecast, self.conditions)
            self._cache.update(forecasts=both, weights=_weights_checksum(self.model))
        return self._cache["forecasts"]

    def _make_forecast(self, retrained: bool) -> Forecast:
        forecast, name = forecast_with_nowcast(self.forecaster, self.split), self.model.name
        notes = [*findings(self.panel, self.split), *self.split.notes, *forecast.notes]
        if find_layer(self.forecaster, Calibrated) is None:
            notes.append(Note("calibration_off", "Intervals are not calibrated: calibration is off"))
        if self.split.scenario != 1 and drivers_known_ahead(self.split) and not self.model.uses_drivers:
            message = f"{name} uses no drivers, so their future values change nothing"
            notes.append(Note.warning("model_ignores_drivers", message, "choose a model that uses drivers"))
        if self.trainer.grid and not any(table.endswith("selection") for table in self.model.tables()):
            message = f"The grid was not used: {name} has no grid search"
            notes.append(Note("grid_unused", message, "sweep its settings with -m"))
        if retrained and self.calibrated:
            message = "the weights changed after the fit, but the bands and the track record are the fit's"
            notes.append(Note.warning("weights_changed", message))
        return replace(forecast, notes=tuple(dict.fromkeys(notes)))

    @property
    def actual(self) -> Array:
        """The actual values of the forecast years, (units, horizon); NaN where unknown."""
        return self.panel.values(self.forecast.units, self.forecast.times)

    def scores(self) -> dict[str, float | None]:
        """Return `mape`, `rrmse`, `pinball` and `coverage_80` as fractions; None without actual values."""
        return score(self.actual, self.forecast)

    def fitted(self, quantiles: Sequence[float] | None = None) -> pd.DataFrame:
        """Return the in-sample values, with the columns `unit, time, actual, fitted`.

        A pooled network adds its in-sample quantiles: q0.1, q0.5 and q0.9, unless `quantiles` names others.
        """
        history = self.trained_on.history
        columns = {
            "actual": history.actual.ravel(),
            "fitted": self.forecaster.fitted(self.trained_on).ravel(),
        }
        table = pd.DataFrame(columns, cell_index(history.units, history.times)).dropna().reset_index()
        return with_fitted_quantiles(
            table, self.model, innermost_split(self.forecaster, self.trained_on), quantiles
        )

    def summary(self, bootstrap: int = 200, quantiles: Sequence[float] | None = None) -> Summary:
        """Summarise what a network fitted on the whole panel has learnt. Print it, or take its tables.

        Args:
            bootstrap: Resamples of the units and years, for beta's 90% intervals; 0 gives none.
            quantiles: The quantile levels of beta and of the influences. By default beta has the fitted
                levels and the median, and the influences have the median.

        Returns:
            The tables `coefficients`, by term and quantile level; `effects`, by unit; and `influence`, by
            input.

        Example:
            >>> import psqrnn
            >>> panel = psqrnn.load_dataset("simulated", units=6)
            >>> run = psqrnn.fit(panel, "panel_qr", scenario=1, taus=[0.5], calibrate=False)
            >>> list(run.summary(bootstrap=6).coefficients)
            ['term', 'tau', 'standardised', 'beta', 'low', 'high']
        """
        split = innermost_split(self.forecaster, self.trained_on)
        return summarise(self.model, split, self.trainer, bootstrap, quantiles)

    def what_if_template(self) -> pd.DataFrame:
        """Return the drivers' baseline path, with the columns `path, unit, time` and one for each driver.

        Copy its rows and change them to make a table for `what_if`.
        """
        return path_template(self.split, self.model)


AnyRun = TypeVar("AnyRun", bound=FittedRun)


def fit_run(
    kind: type[AnyRun],
    panel: Panel,
    split: Split,
    forecaster: Forecaster,
    trainer: Trainer,
    strict: bool = False,
) -> AnyRun:
    """Fit `forecaster` on `split`, and return a run of the class `kind`."""
    if checks.flag("strict", strict):
        reject_findings([*findings(panel, split), *split.notes])  # reject faulty data before fitting
    start = time.perf_counter()
    forecaster.fit(split, trainer)
    run = kind(panel, split, forecaster, trainer, time.perf_counter() - start, split, strict=strict)
    _ = run.forecast  # so that a forecast that cannot be made fails here, and not on first use
    return run


def path_forecasts(run: FittedRun, paths: Mapping[str, Split]) -> dict[str, Forecast]:
    """Forecast under each named path of the drivers. The paths share one refit, if the model needs one."""
    first = next(iter(paths.values()))
    base = replace(apply_to_split(run, run.panel, first), conditions=run.conditions)
    refit_notes = [note for note in base.split.notes if note not in first.notes]
    return {
        name: replace(base, split=replace(path, notes=(*path.notes, *refit_notes))).forecast
        for name, path in paths.items()
    }


def apply_to_split(run: AnyRun, panel: Panel, split: Split) -> AnyRun:
    """Forecast another split. The model is refitted if it was fitted with other future drivers known."""
    known, known_in_fit = drivers_known_ahead(split), drivers_known_ahead(run.trained_on)
    # A model fitted under scenario 1 (future drivers known) accepts any driver that it has a term for.
    model = run.model
    without_term = isinstance(model, ExtrapolatesDrivers) and set(known) & set(model.drivers_unknown_ahead)
    accepted = known and known_in_fit and run.trained_on.scenario == 1 and not without_term
    if known == known_in_fit or accepted or not model.uses_drivers:
        trained_on = split if model.refits else run.trained_on
        forecaster = run.forecaster.updated(split)
        return replace(
            run, panel=panel, split=split, forecaster=forecaster, trained_on=trained_on, conditions=None
        )
    message = f"The model was refitted, with the future driver values {'known' if known else 'unknown'}"
    split = replace(split, notes=(*split.notes, Note("refitted_for_drivers", message)))
    return replace(fit_run(type(run), panel, split, run.forecaster.clone(), run.trainer), strict=run.strict)


def warn_or_reject(run: FittedRun, notes: Iterable[Note], strict: bool | None = None) -> None:
    """Issue the warnings among `notes`, or raise an error if `strict`, which by default is the run's."""
    if run.strict if strict is None else checks.flag("strict", strict):
        reject_findings(notes)
    else:
        issue_warnings(notes, stacklevel=4)


def _weights_checksum(model: Forecaster) -> list[int]:
    # A one-element view keeps its stride through `contiguous`, and then cannot be viewed as bytes.
    parameters = torch.nn.Module.parameters(model)  # a user-defined model may have an attribute of that name
    flat = (p.detach().cpu().flatten().clone(memory_format=torch.contiguous_format) for p in parameters)
    return [zlib.crc32(values.view(torch.uint8).numpy().data) for values in flat if len(values)]
