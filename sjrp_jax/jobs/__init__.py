"""Running a solve as a process, for both the sjrp command and the experiments."""
