"""Quarterly and annual peaks: `history` and `drivers` read, `outlook` forecasts, `report` shows."""
