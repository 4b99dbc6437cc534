"""Solves a plan on a table, with its sandwich variance."""
