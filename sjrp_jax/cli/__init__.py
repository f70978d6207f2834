"""The sjrp command: one module a subcommand."""
