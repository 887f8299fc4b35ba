"""Quarterly and annual peaks for planners: `history` and `drivers` read, `outlook` forecasts, `report` shows."""
