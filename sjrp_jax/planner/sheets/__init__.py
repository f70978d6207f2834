"""From a file's bytes to a table of numbers, dates and text. Knows nothing of inventory."""
