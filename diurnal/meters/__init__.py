"""Meters without a broker: the backtest, its report, and simulated customers for the demo."""
