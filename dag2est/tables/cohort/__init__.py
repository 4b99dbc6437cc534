"""Checks a table against a study."""
