"""List the built-in models by name, and import a model's module when its class is first requested."""

from importlib import import_module
from typing import Any

from psqrnn.utils import checks

# The name in configs and saved files -> the class, relative to this package.
MODELS = {
    "adaptive_trend": "series.adaptive_trend.AdaptiveTrend",
    "bp": "pooled.bp.BP",
    "combination": "meta.combination.Combination",
    "drift": "series.drift.Drift",
    "gm11": "series.gm11.GM11Forecaster",
    "growth_mlr": "series.growth_mlr.GrowthMLR",
    "lasso_qrnn": "lagged.lasso_qrnn.LassoQRNN",
    "linear": "series.linear.Linear",
    "linear_trend": "series.linear_trend.LinearTrend",
    "naive": "series.naive.Naive",
    "nlqr": "lagged.nlqr.NLQR",
    "panel_qr": "pooled.panel_qr.PanelQR",
    "psqrnn": "pooled.psqrnn.PSQRNNForecaster",
    "psqrnn_growth": "growth.psqrnn_growth.PSQRNNGrowth",
    "qr": "lagged.qr.QR",
    "qrnn": "pooled.qrnn.QRNN",
    "rbf": "lagged.rbf.RBF",
    "svr": "pooled.svr.SVR",
    "triple_smoothing": "series.triple_smoothing.TripleSmoothing",
}
# Benchmark models that wrap another library, and need an optional dependency.
PEERS = {
    "auto_arima": "external.statistical.AutoARIMA",
    "auto_ets": "external.statistical.AutoETS",
    "auto_theta": "external.statistical.AutoTheta",
    "chronos": "external.pretrained.Chronos",
    "lightgbm": "external.boosting.LightGBM",
    "random_walk": "external.statistical.RandomWalk",
}
MODELS |= PEERS


def model_class(name: str) -> Any:
    """Return the subclass of `Forecaster` that has this name."""
    module, _, cls = MODELS[checks.choice("model", name, MODELS)].rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), cls)
