"""Prints a program as a standalone script, with its language's runtime."""
