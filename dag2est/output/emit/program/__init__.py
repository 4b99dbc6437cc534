"""A plan rolled into one small program with loops. Python, R and LaTeX are printers of it."""
