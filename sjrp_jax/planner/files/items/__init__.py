"""The items and suppliers files."""
