"""Plans and backtests from a planner's files, callable from Python."""
