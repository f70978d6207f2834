"""What a planner's tables mean: items, history, stock and open orders."""
