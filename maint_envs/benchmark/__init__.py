"""Grids of runs and suites, the workers that carry them out, their stored results and their reports."""
