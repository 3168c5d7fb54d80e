"""What cleaning did for the study: its runs' benefit, and its connectomes."""
