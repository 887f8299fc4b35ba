"""Event-driven demand forecasts and alerts for water and power utilities."""
