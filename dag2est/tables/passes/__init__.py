"""Sums over blocks of rows, in this process or on Dask."""
