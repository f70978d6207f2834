"""From a plan to orders that are placed and remembered."""
