"""Rollouts, cycles and the estimates made from them."""
