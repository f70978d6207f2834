"""All that only planners use: plans and backtests from their files, and the plan's page."""
