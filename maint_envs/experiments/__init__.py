"""Grids of runs, the workers that carry them out, and their stored results."""
