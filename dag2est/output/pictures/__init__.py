"""Graphs, plans and results become pictures."""
