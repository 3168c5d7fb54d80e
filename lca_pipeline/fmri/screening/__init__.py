"""Checks of a series before the fit: unusable volumes and voxels, and missing realignment."""
