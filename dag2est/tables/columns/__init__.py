"""One column's values and levels, and how a study turns them into numbers."""
