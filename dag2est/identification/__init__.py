"""Stage 2. A study becomes a SWIG, and then a formula with its proof."""
