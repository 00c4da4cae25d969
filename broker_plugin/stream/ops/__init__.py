"""Running a stream: its settings, logs, metrics, signals and status."""
