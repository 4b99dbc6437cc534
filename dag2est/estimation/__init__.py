"""A plan and a cohort in, checked estimates out."""
