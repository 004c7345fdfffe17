"""The forecasting models, their base class, and the wrappers that add calibration and fallbacks."""
