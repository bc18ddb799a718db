"""Many events at once: manifest, rows, an engine that runs them, their records, the summary."""
