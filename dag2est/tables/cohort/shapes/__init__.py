"""Turns a table as it comes into one with a row for each person: new columns, the filter, and each shape."""
