"""Readers for the files that people keep tables in."""
