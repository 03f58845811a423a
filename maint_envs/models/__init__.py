"""Frozen, validated parameters and the dynamics that environments sample and solvers average."""
