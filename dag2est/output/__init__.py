"""Scripts, mathematics, pictures and pages."""
