"""The mathematics of customers' meters: from reads to bills, months, forecasts and segments."""
