"""The confounds of a cleaned series."""
