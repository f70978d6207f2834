"""Ordering policies for the stochastic joint replenishment problem."""
