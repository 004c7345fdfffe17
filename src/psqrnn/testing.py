"""Check that a `Forecaster` meets the requirements on all models: no leaks, repeatable fits, saving and more.

A unit is one series of the panel, and a driver is an exogenous variable. The scenarios are: 1, held-out years
with their drivers known; 2, held-out years without them; 3, the years after the data. A what-if path is a set
of assumed future driver values. Each check raises `AssertionError` if it fails.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from psqrnn.api import Run, fit, load
from psqrnn.data.panel import Array, Panel
from psqrnn.forecast.forecast import Forecast
from psqrnn.io.read import read_panel
from psqrnn.models.base import Forecaster
from psqrnn.models.registry import ModelLike, as_model, is_registered
from psqrnn.models.user_code import seeded
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, PsqrnnWarning, reason

DRIVERS = ["gdp", "investment", "share"]
HORIZON, LAST = 2, 2019  # the years to forecast, and the last year of the made-up data
RESCALING_TOLERANCE, TINY_UNIT_TOLERANCE = 1e-3, 0.02  # relative changes in the forecast
# Edge cases: series that must get a forecast or a one-line error.
AWKWARD = {
    "constant": np.full(20, 5.0),
    "falling": np.linspace(100, 3, 20),
    "intermittent": np.array([1, 0, 3, 4, 0, 5, 6, 7, 0, 8] * 2, dtype=float),
    "four-year": np.array([10.0, 11, 13, 14]),
}


def check_forecaster(model: ModelLike, *, skip: Iterable[str] = (), trainer: Trainer | None = None) -> None:
    """Test a model on small made-up panels, as every built-in model is tested. It needs no pytest.

    Args:
        model: Your `Forecaster`. It is copied, and fitted about twenty times.
        skip: The names of the checks to leave out; docs/extending.md lists them.
        trainer: By default, a very short training on the CPU.

    Raises:
        AssertionError: With a line for each check that failed.

    Example:
        >>> import psqrnn
        >>> psqrnn.check_forecaster("drift")
    """
    skipped = [checks.choice("check", name, CHECKS) for name in checks.several(skip)]
    quick = Trainer(restarts=2, steps=10, epsilons=[0.1], device="cpu", progress=False)
    trial, failures = Trial(as_model(model), trainer or quick), {}
    for name in [name for name in CHECKS if name not in skipped]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PsqrnnWarning)
                CHECKS[name](trial)
        except Exception as error:
            failures[name] = error
            if name == "forecasts":  # every other check would fail likewise
                break
    if failures:
        lines = [
            f"  {name}: {e if isinstance(e, AssertionError) else reason(e)}" for name, e in failures.items()
        ]
        raise AssertionError("\n".join([f"{trial.model.name} fails:", *lines])) from next(
            iter(failures.values())
        )


def example_frame(seed: int = 0, years: int = 20, units: Iterable[str] = "abc") -> pd.DataFrame:
    """Simulate the columns `unit, year, y` and the drivers, up to `LAST`; y follows the first driver."""
    random, parts = np.random.default_rng(seed), []
    for unit in units:
        x = 50 * np.exp(np.cumsum(random.normal([0.06, 0.08, 0.0], 0.03, (years, 3)), axis=0))
        y = random.uniform(2, 6) * x[:, 0] ** 0.8 * np.exp(random.normal(0, 0.02, years))
        columns = {"unit": unit, "year": np.arange(LAST - years, LAST) + 1, "y": y}
        parts.append(pd.DataFrame(columns | dict(zip(DRIVERS, x.T, strict=True))))
    return pd.concat(parts, ignore_index=True)


@dataclass
class Trial:
    """A model under test, and the fits that the checks share."""

    model: Forecaster
    trainer: Trainer

    def fit(self, data: pd.DataFrame | Panel, scenario: int = 3, **more: Any) -> Run:
        panel = data if isinstance(data, Panel) else _read(data)
        task: dict[str, Any] = {"horizon": HORIZON, "calibrate": False, "fallback": "refuse"}
        return fit(panel, self.model, scenario=scenario, trainer=self.trainer, **task, **more)

    @cached_property
    def runs(self) -> dict[int, Run]:
        return {scenario: self.fit(example_frame(), scenario) for scenario in (1, 2, 3)}


def _forecasts(trial: Trial) -> None:
    for scenario, run in trial.runs.items():
        years = [LAST + 1, LAST + 2] if scenario == 3 else [LAST - 1, LAST]
        labels = run.forecast.units == ("a", "b", "c") and list(run.forecast.times) == years
        _require(labels, f"in scenario {scenario}, the forecast is not of the units a, b, c in {years}")
        _require(np.isfinite(values := _values(run.forecast)).all(), "the forecast is not finite")
        _require((np.diff(values[..., 1:]) >= 0).all(), "the quantiles cross")
        warned = [note.text for note in run.forecast.notes if note.is_warning]
        _require(not warned, " ".join(warned))
        run.fitted()
        tables = run.model.tables().values()
        _require(all(isinstance(table, pd.DataFrame) for table in tables), "tables() must hold pandas frames")


def _repeats(trial: Trial) -> None:
    run, other = trial.runs[1], trial.fit(example_frame(seed=1, years=22, units="wxyz"))
    _require_equal(run.forecaster.predict(run.split), run.forecast, "a second forecast from one fit differs")
    with seeded(123):
        state = torch.get_rng_state()
        split = trial.fit(example_frame().sample(frac=1, random_state=0), 1).split
        again = other.forecaster.fit(split, trial.trainer).predict(split)
        _require(torch.equal(torch.get_rng_state(), state), "a fit changes PyTorch's global generator")
    fix = "seed generators with trainer.seed, and keep no state in the class or in globals"
    _require_equal(again, run.forecast, f"a second fit on the same data differs; {fix}")


def _no_leak(trial: Trial) -> None:
    for scenario, hidden in {1: ["y"], 2: ["y", *DRIVERS]}.items():
        data = example_frame()
        data.loc[data["year"] > LAST - HORIZON, hidden] *= 7
        fault = f"what scenario {scenario} hides moves the forecast; read only from the split"
        _require_equal(trial.fit(data, scenario).forecast, trial.runs[scenario].forecast, fault)
    later = example_frame(seed=2, years=3, units="acz").assign(year=lambda frame: frame["year"] + 3)
    with tempfile.TemporaryDirectory() as folder:
        pd.concat([example_frame(), later]).to_csv(path := Path(folder) / "data.csv", index=False)
        forecast = trial.fit(_read(path), end=LAST).forecast
    _require_equal(
        forecast, trial.runs[3].forecast, "a file's rows after `end` move the forecast", RESCALING_TOLERANCE
    )


def _drivers(trial: Trial) -> None:
    other = trial.fit(example_frame().assign(**example_frame(seed=1)[DRIVERS]), 1).forecast
    if not trial.model.uses_drivers:
        _require_equal(
            other, trial.runs[1].forecast, "the drivers move the forecast; set uses_drivers = True"
        )
        return
    moved = not np.array_equal(_values(other), _values(trial.runs[1].forecast))
    _require(moved, "no driver moves the forecast; read them, or set uses_drivers = False")
    data = example_frame()
    data.loc[data["year"] > LAST - HORIZON, "gdp"] *= 1.2
    path = data[data["year"] > LAST - HORIZON].rename(columns={"year": "time"}).drop(columns="y")
    fault = "a what-if path differs from a fit with those drivers ahead; read split.future in forward"
    _require_equal(
        trial.runs[1].what_if(path)["base"], trial.fit(data, 1).forecast, fault, RESCALING_TOLERANCE
    )


def _drivers_ahead(trial: Trial) -> None:
    if not trial.model.uses_drivers:
        return
    data = example_frame()
    data.loc[data["year"] > LAST - HORIZON, ["y", "share"]] = np.nan
    data.loc[data["year"] == LAST, "investment"] = np.nan
    try:
        trial.fit(data, drivers_ahead=True)
    except PsqrnnError as error:
        raise AssertionError(f"it fails when future driver values are only partly known: {error}") from error


def _newer_data(trial: Trial) -> None:
    run = trial.runs[2]
    later = run.predict(run.panel)
    fresh = list(later.times) == [LAST + 1, LAST + 2] and not np.array_equal(later.point, run.forecast.point)
    _require(fresh, "two more years leave the forecast as it was; read them in forward, or set refits = True")


def _unbalanced(trial: Trial) -> None:
    data = (
        example_frame().query(f"not (unit == 'a' and year < 2003 or unit == 'b' and year == {LAST})").copy()
    )
    data.loc[data["year"] == 2010, "gdp"] = np.nan
    try:
        trial.fit(data)
    except PsqrnnError as error:
        raise AssertionError(
            f"NaN before or after a unit's years, or in a driver, stops it: {error}"
        ) from error


def _awkward(trial: Trial) -> None:
    for kind, y in AWKWARD.items():
        for drivers in ([], DRIVERS):
            try:
                run = trial.fit(_read(example_frame(years=len(y), units=["Ningxia"]).assign(y=y), drivers))
            except PsqrnnError as error:
                clear = ("Ningxia" in str(error) or "dataset.drivers" in str(error)) and "\n" not in str(
                    error
                )
                fix = "set min_history or needs_positive, or name the unit in a one-line PsqrnnError"
                _require(clear and "no finite" not in str(error), f"a {kind} series gives '{error}'; {fix}")
            else:
                flat = kind != "constant" or drivers or np.allclose(_values(run.forecast), 5, rtol=0.01)
                _require(flat, "a constant series is not forecast to stay so")


def _min_history(trial: Trial) -> None:
    need, data = trial.model.min_history(trial.runs[3].split), example_frame()
    data.loc[(data["unit"] == "b") & (data["year"] <= LAST - need), "y"] = np.nan
    try:
        trial.fit(data)
    except Exception as error:
        raise AssertionError(f"a unit of {need} years fails ({reason(error)}); raise min_history") from error


def _rescaling(trial: Trial) -> None:
    scaled = trial.fit(example_frame().assign(y=lambda frame: frame["y"] * 1e6)).forecast
    fault = "the same data in kWh and in GWh give different forecasts; scale the target before fitting"
    _require(
        np.allclose(_values(scaled) / 1e6, _values(trial.runs[3].forecast), RESCALING_TOLERANCE, 0), fault
    )


def _tiny_unit(trial: Trial) -> None:
    data = example_frame(units="abcdefghz")
    data.loc[data["unit"] == "z", "y"] *= 1e-4
    alone, joined = (trial.fit(part).forecast.point[:8] for part in (data[data["unit"] != "z"], data))
    moved = np.abs(joined / alone - 1).mean()
    _require(
        moved <= TINY_UNIT_TOLERANCE,
        f"a tiny added unit moves the others by {moved:.1%}; scale each unit on its own",
    )


def _saving(trial: Trial) -> None:
    model = trial.model
    for run in (trial.runs[1], trial.runs[3]):
        with tempfile.TemporaryDirectory() as folder:
            run.save(path := Path(folder) / "model")
            parts = [each for each in model.modules() if isinstance(each, Forecaster)]
            loaded = load(path, [model, *(each for each in parts if not is_registered(type(each)))])
        _require_equal(loaded.forecast, run.forecast, "the saved model gives another forecast")
        _require(loaded.fitted().equals(run.fitted()), "the saved model gives other fitted values")


CHECKS: dict[str, Callable[[Trial], None]] = {
    "forecasts": _forecasts,
    "repeats": _repeats,
    "no_leak": _no_leak,
    "drivers": _drivers,
    "drivers_ahead": _drivers_ahead,
    "newer_data": _newer_data,
    "unbalanced": _unbalanced,
    "awkward": _awkward,
    "min_history": _min_history,
    "rescaling": _rescaling,
    "tiny_unit": _tiny_unit,
    "saving": _saving,
}


def _read(source: Any, drivers: list[str] = DRIVERS) -> Panel:
    return read_panel(source, unit="unit", time="year", target="y", drivers=drivers)


def _values(forecast: Forecast) -> Array:
    point = forecast.point[..., None]
    return point if forecast.quantiles is None else np.concatenate([point, forecast.quantiles], axis=-1)


def _require_equal(one: Forecast, other: Forecast, fault: str, tolerance: float = 0) -> None:
    _require(one.units == other.units and np.allclose(_values(one), _values(other), tolerance, 0), fault)


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)
