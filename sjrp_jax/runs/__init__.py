"""Run folders, stored policies, checkpoints and logs."""
