"""Where a request keeps the arguments that the mathematics names: see `risk/fields.py`."""

FIELDS = {
    "loss": "loss",
    "scale": "loss.scale",
    "alpha": "loss.alpha",
    "measure": "measure",
    **{name: f"measure.{name}" for name in ("threshold", "risk_tolerance", "lower", "upper", "total")},
    **{name: f"solver.{name}" for name in ("method", "rtol", "sequence", "points", "shifts", "cross_check")},
    "resamples": "solver.resamples",
    # Only a default fund has this field.
    "split_level": "a smaller total",
    "rmse": "solver.rmse",
    **{name: f"model.{name}" for name in ("family", "covariance")},
    "repair": "/v1/imports/matrix?repair=nearest",
}
