"""Solving hand-built stacks, and holding them against the generated estimators."""
