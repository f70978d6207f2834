"""The problem: items, demand and costs."""
