"""Define PSQRNNRegressor, the panel semiparametric quantile network as a scikit-learn estimator.

A unit is a group of rows, such as one region of a panel. "Levels" are quantile levels.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from psqrnn.estimator import saving
from psqrnn.estimator.calibration import calibrate, uncalibrated
from psqrnn.estimator.columns import Encoding, as_frame
from psqrnn.estimator.diagnostics import Diagnostics, response
from psqrnn.estimator.ensemble import Design, UserNetwork
from psqrnn.estimator.fitting import Fit, Problem, fit_ensemble
from psqrnn.estimator.inference import standard_errors
from psqrnn.estimator.loss import Loss, checked_loss
from psqrnn.estimator.sample import MIN_FOLDS, Sample, standard_sample
from psqrnn.nn.arguments import rising_levels
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.training.trainer import Trainer, as_trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, counted, listing
from psqrnn.utils.notes import Note, issue_warnings

DECILES = tuple(k / 10 for k in range(1, 10))  # always fitted, since nearby quantiles inform each other
HIDDEN = {"general": (48, 24), "paper": (10, 5)}  # each form's default layers
EMBEDDING = 16  # the default length of a unit's embedding
MIN_EMBEDDING_ROWS = 200  # with fewer rows for each unit, embeddings may overfit, so a fit without is tried
PAPER_LAMBDA1 = 0.005  # Zhou and Wang's L1 penalty on the unit effects
MIN_ROWS_PER_FOLD = 2  # with fewer, nothing is held out and the model stays linear


class PSQRNNRegressor(RegressorMixin, Diagnostics, BaseEstimator):
    """Zhou and Wang's panel semiparametric quantile regression neural network, for rows of any kind.

        Q(tau) = Z' beta(tau) + alpha_i + Z' b_i + ANN_tau(X, e_i)

    Each unit i has an effect alpha_i, shrunken slopes b_i and an embedding e_i. The regressor scales the
    data, averages several networks, stops early and calibrates, so its defaults need no tuning. Columns are
    given by name or by position. docs/regressor.md is the guide.

    Args:
        quantiles: The quantile levels in rising order, or a count K for the levels (k - 1/2) / K.
        unit: The column that names each row's unit, such as a region.
        time: The column of numbers or dates that orders the rows for validation, recency and calibration. It
            is an input only if `linear` names it, which also lets the bands widen with the horizon.
        linear: The columns Z, which enter the linear part only. The others feed the network.
        monotone: Columns with which no quantile may fall, or a mapping from column to 1 (rising) or -1.
        form: "general", or "paper" for one network output and no embeddings, unit slopes or skip connection.
        hidden: The widths of the hidden layers: (48, 24) by default, or (10, 5) in the paper's form. With
            none, the model is a linear quantile regression on all columns.
        activation: `elu`, `tanh`, `sigmoid`, `relu`, `softplus` or `linear`.
        embedding: The length of e_i. By default it is 16, but 0 in the paper's form, with `network`, or if
            units have few rows and validation prefers none.
        unit_slopes: Whether units have slopes of their own in Z; by default, in the general form.
        lambda1: The L1 penalty on the mean |alpha_i|: 0 by default, or 0.005 in the paper's form.
        lambda2: The L2 penalty on the network's mean squared weight. By default it falls as 1 / rows.
        network: A module from (rows, inputs) to (rows, any width) in place of the hidden layers, or a
            function that makes one from the number of inputs. Its `penalty()`, if any, joins the objective.
        loss: A function of the quantiles, (rows, levels), and the response, (rows,), both standardised, that
            returns each row's loss or their mean. `quantiles` must then include 0.5.
        half_life: The age at which a row's weight halves, in lengths of the training period; None for never.
        calibrate: Whether to calibrate on out-of-fold residuals; by default, unless there is a `loss`.
        trainer: A `psqrnn.Trainer`, for the restarts, annealing, grid search and device.
        random_state: The seed, which replaces the trainer's.

    Attributes:
        module_: The fitted `torch.nn.Module`. Its `networks` are `psqrnn.nn.PSQRNN` modules.
        quantiles_: The levels of the columns of `predict_quantiles`.
        selection_: Each grid point's stopping step, blend with the linear model, and selection criteria.
        history_: Each network's hold-out loss during training.
        notes_: Messages and warnings from the fit, as `Note`s.

    Example:
        >>> import psqrnn
        >>> rows = psqrnn.simulate(units=5).frame()
        >>> X, y = rows.drop(columns="y"), rows["y"]
        >>> model = psqrnn.PSQRNNRegressor(unit="unit", time="time", linear=["z1", "z2"]).fit(X, y)
        >>> model.predict(X).shape, model.predict_quantiles(X).shape
        ((150,), (150, 3))
    """

    def __init__(
        self,
        quantiles: int | Sequence[float] = (0.1, 0.5, 0.9),
        *,
        unit: str | int | None = None,
        time: str | int | None = None,
        linear: Sequence[str | int] | None = None,
        monotone: Mapping[str | int, int] | Sequence[str | int] | None = None,
        form: str = "general",
        hidden: Sequence[int] | None = None,
        activation: str = "elu",
        embedding: int | None = None,
        unit_slopes: bool | None = None,
        lambda1: float | None = None,
        lambda2: float | None = None,
        network: UserNetwork | None = None,
        loss: Loss | None = None,
        half_life: float | None = 1.0,
        calibrate: bool | None = None,
        trainer: Trainer | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.quantiles, self.unit, self.time, self.linear = quantiles, unit, time, linear
        self.monotone, self.form, self.hidden, self.activation = monotone, form, hidden, activation
        self.embedding, self.unit_slopes, self.lambda1, self.lambda2 = (
            embedding,
            unit_slopes,
            lambda1,
            lambda2,
        )
        self.network, self.loss, self.half_life, self.calibrate = network, loss, half_life, calibrate
        self.trainer, self.random_state = trainer, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a frame or an array. Text and categorical columns are categories, and dates become years."""
        self.__dict__.pop("module_", None)  # a fit that fails must not leave parts of two models
        frame = as_frame(X)
        validate_data(self, frame, y, skip_check_array=True)
        self.quantiles_ = np.round(rising_levels(self.quantiles, "quantiles"), 12)
        self.notes_: list[Note] = []
        sample, trainer = self._sample(frame, y, sample_weight), self._trainer()
        calibrated = self.loss is None if self.calibrate is None else checks.flag("calibrate", self.calibrate)
        enough_rows = len(sample.y) >= MIN_ROWS_PER_FOLD * max(trainer.restarts, MIN_FOLDS)
        if not enough_rows:
            message = f"with only {counted(len(sample.y), 'distinct row')}, the model is linear"
            self.notes_.append(Note.warning("too_few_rows", f"{message} and its bands are not calibrated"))
        needs_folds = calibrated or trainer.early_stopping is not False or bool(trainer.grid)
        loss = None if self.loss is None else checked_loss(self.loss, self.quantiles_, trainer.torch_device)
        network = self.network if enough_rows else None
        problem = Problem(sample, trainer, network, loss, hold_out=enough_rows and needs_folds)
        fit = self._search(problem, linear_only=not enough_rows)

        if fit.outliers.any():
            far = sample.y[fit.outliers]
            message = f"y has {counted(len(far), 'value')} very far from the rest, such as {far[0]:g}"
            self.notes_.append(
                Note("outlying_response", message, "check them for typos or missing-value codes")
            )

        encoding, self.history_ = self.encoding_, fit.history
        columns = [column for column, _ in encoding.features()]
        time_feature = columns.index(encoding.time) if encoding.time in columns else None
        if calibrated and enough_rows:
            self.calibration_ = calibrate(fit, sample, time_feature)
        else:
            self.calibration_ = uncalibrated(fit, sample)
        self.module_ = fit.module
        self._estimate_standard_errors(fit, sample)
        if len(fit.history):
            trainer.report("regressor", fit.history)
        issue_warnings(self.notes_)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the median of each row, (rows,), whether or not `quantiles` includes it."""
        return self._predict_levels(X)[:, self.module_.design.levels.index(0.5)]

    def predict_quantiles(self, X: Any) -> np.ndarray:
        """Return the quantiles at `quantiles_`, (rows, levels). They never cross."""
        return self._predict_levels(X)[:, np.searchsorted(self.module_.design.levels, self.quantiles_)]

    @property
    def units_(self) -> list[str]:
        """The training units' names as text, in the order in which `module_` numbers them."""
        return self.encoding_.units

    def save(self, path: str | Path) -> None:
        """Write the fitted model to one safetensors file, without pickle."""
        check_is_fitted(self)
        saving.write_regressor(self, Path(path))

    @classmethod
    def load(cls, path: str | Path, network: UserNetwork | None = None) -> Self:
        """Open a saved model. The file holds no code, so pass any user-defined `network` again."""
        settings, attributes = saving.read_regressor(Path(path), network)
        model = cls(**settings)
        model.__dict__.update(attributes)
        return model

    def set_params(self, **params: Any) -> Self:
        """Change settings. A key such as `trainer__restarts` changes the trainer, as `GridSearchCV` needs."""
        changes = {key: params.pop(key) for key in list(params) if key.startswith("trainer__")}
        super().set_params(**params)
        if changes:
            keys = [field.name for field in fields(Trainer) if field.init]
            named = {
                checks.choice("trainer key", k.removeprefix("trainer__"), keys): v for k, v in changes.items()
            }
            self.trainer = replace(as_trainer(self.trainer), **named)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "module_")

    def _fitted_frame(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return validate_data(self, as_frame(X), reset=False, skip_check_array=True)

    def _predict_levels(self, X: Any) -> np.ndarray:
        frame, notes = self._fitted_frame(X), list[Note]()
        rows = self.encoding_.encode(frame, notes)
        issue_warnings(notes, stacklevel=4)
        return self.calibration_.predict(self.module_, rows)

    def _sample(self, frame: pd.DataFrame, y: Any, sample_weight: Any) -> Sample:
        """Validate and encode the training rows, without those of zero weight."""
        y, weights = response(y, len(frame)), np.ones(len(frame))
        if sample_weight is not None:
            weights = response(sample_weight, len(frame), "sample_weight")
        if weights.min() < 0 or not weights.any():
            raise PsqrnnError("sample_weight must not be negative, nor all zero; it needs a non-zero weight")
        frame, y, weights = frame[weights > 0], y[weights > 0], weights[weights > 0]
        half_life = None if self.half_life is None else checks.number("half_life", self.half_life, 0.01)
        encoding = Encoding.learn(frame, self.unit, self.time, self.linear, self.monotone, self.notes_)
        sample, former_numbers = standard_sample(encoding.encode(frame, self.notes_), y, weights, half_life)
        if encoding.units:
            encoding.units = [encoding.units[number] for number in former_numbers]
        self.encoding_ = encoding
        return sample

    def _trainer(self) -> Trainer:
        trainer, seed = as_trainer(self.trainer), self.random_state
        if trainer.solver not in ("auto", "adam") or trainer.target_mape is not None:
            raise PsqrnnError(
                "the regressor trains by mini-batch Adam; leave out trainer.solver and trainer.target_mape"
            )
        if seed is None:
            return trainer
        return replace(
            trainer, seed=int(seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31))
        )

    def _search(self, problem: Problem, linear_only: bool) -> Fit:
        """Fit each point of the trainer's grid, and return the best by its selection criterion."""
        grid, units = dict(problem.trainer.grid), len(self.encoding_.units)
        small_units = units > 1 and len(problem.sample.y) < MIN_EMBEDDING_ROWS * units
        settings = {name: getattr(self, name) for name in ("hidden", "embedding", "lambda1", "lambda2")}
        has_embedding = self._design(linear_only, **settings).embedding > 0
        if self.embedding is None and has_embedding and small_units and problem.hold_out:
            grid["embedding"] = [EMBEDDING, 0]
        points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        designs = [self._design(linear_only, **settings | point) for point in points]
        fits = [fit_ensemble(design, problem) for design in designs]
        table = pd.DataFrame([point | fit.scores for point, fit in zip(points, fits, strict=True)])
        best = int(table[problem.trainer.selection].argmin())
        self.selection_ = table.assign(chosen=table.index == best)
        return fits[best]

    def _design(self, linear_only: bool, hidden: Any, embedding: Any, lambda1: Any, lambda2: Any) -> Design:
        """Validate the model's settings, and fill in those left to their defaults."""
        encoding, general = self.encoding_, checks.choice("form", self.form, HIDDEN) == "general"
        columns = [column for column, _ in encoding.features()]
        units = len(encoding.units) if len(encoding.units) > 1 else 0
        hidden = checks.layers("hidden", HIDDEN[self.form] if hidden is None else hidden)
        if embedding is None:
            embedding = EMBEDDING if general and self.network is None else 0
        embedding = checks.whole("embedding", embedding, 0, limits.MAX_WIDTH)
        inputs, embedding = sum(column in encoding.network for column in columns), embedding if units else 0
        if self.network is not None:
            if any(encoding.signs[column] for column in encoding.network):
                raise PsqrnnError(
                    "monotone cannot constrain a user-defined network; list those columns in linear"
                )
            if not inputs + embedding:
                raise PsqrnnError("network has no inputs; leave some columns out of linear")
            hidden = []
        if linear_only or not inputs + embedding or not (hidden or self.network is not None):
            inputs, embedding, hidden = 0, 0, []
        first_term = 0 if general else inputs  # in the general form, the inputs are linear terms as well
        slopes = general if self.unit_slopes is None else checks.flag("unit_slopes", self.unit_slopes)
        sloped = [k for k in encoding.linear if encoding.categories[k] is None and not encoding.signs[k]]
        levels = self.quantiles_ if self.loss is not None else np.union1d(self.quantiles_, DECILES)
        if lambda1 is None:
            lambda1 = 0.0 if general else PAPER_LAMBDA1
        return Design(
            levels=levels.tolist(),
            inputs=inputs,
            first_term=first_term,
            signs=[encoding.signs[column] for column in columns],
            units=units,
            slope_terms=[columns.index(column) - first_term for column in sloped] if slopes and units else [],
            embedding=embedding,
            hidden=hidden,
            activation=checks.choice("activation", self.activation, ACTIVATIONS),
            head="network" if general else "slopes",
            lambda1=checks.number("lambda1", lambda1),
            lambda2=None if lambda2 is None else checks.number("lambda2", lambda2),
        )

    def _estimate_standard_errors(self, fit: Fit, sample: Sample) -> None:
        design, terms = fit.module.design, self._reported_terms()
        self.standard_errors_, self.degrees_of_freedom_ = np.zeros((0, len(design.levels))), 1.0
        if not terms:
            return
        self.standard_errors_, self.degrees_of_freedom_, unidentified = standard_errors(fit, sample, terms)
        features = [
            self.encoding_.features()[design.first_term + term] for term in np.array(terms)[unidentified]
        ]
        if names := [name for column, name in features if column in self.encoding_.linear]:
            message = (
                f"the coefficients of {listing(names)} are not identified, since the other columns and the "
                "units explain nearly all of their variation, or they vary in too few rows"
            )
            self.notes_.append(Note.warning("collinear_terms", message, "drop one, or do not interpret them"))
