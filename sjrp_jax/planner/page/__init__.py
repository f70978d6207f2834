"""What a plan says, and its page."""
