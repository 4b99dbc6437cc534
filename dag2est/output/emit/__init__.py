"""A plan becomes Python or LaTeX."""
