"""Derives a formula and its proof from the graph."""
