"""From a history's arrays to a law of demand."""
