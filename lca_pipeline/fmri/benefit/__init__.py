"""What cleaning does for a run's own analysis, measured with no second fit."""
