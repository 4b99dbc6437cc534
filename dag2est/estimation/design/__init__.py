"""Builds each model's design matrix from its terms."""
