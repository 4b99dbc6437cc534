"""A first study file, from the columns of a table."""
