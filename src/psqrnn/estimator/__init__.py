"""The scikit-learn regressor, which fits the quantile network to rows of any kind.

A fit runs through these files in order: `columns` (frames to numbers), `sample` (weights and folds), `ridge`
(the starting point), `stack` and `fitting` (training), `ensemble` (the fitted module), `calibration` and
`drift` (the prediction intervals), and `inference` (standard errors). `regressor` joins them.
"""
