"""The user's own forecasts."""
