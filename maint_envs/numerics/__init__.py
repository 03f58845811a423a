"""Numerical tools that know nothing of models: bounds, integrals, grids, searches and compiled loops."""
