"""Lowers a formula, by one method, into models, means and contrasts."""
