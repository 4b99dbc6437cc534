"""Writes the parts of a standalone script that depend on the plan."""
