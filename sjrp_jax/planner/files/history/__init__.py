"""Sales histories of any shape."""
