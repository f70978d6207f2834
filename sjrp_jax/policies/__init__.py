"""Ordering rules: one family a module, with its tuning."""
