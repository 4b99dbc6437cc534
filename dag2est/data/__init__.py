"""Stage 4. A table and a plan become checked columns and design matrices."""
