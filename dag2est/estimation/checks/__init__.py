"""Reasons to doubt a solved fit: too few rows or clusters, or terms that its models leave out."""
