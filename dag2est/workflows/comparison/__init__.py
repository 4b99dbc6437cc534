"""Estimators side by side: those that a study lists, and hand-built stacks."""
