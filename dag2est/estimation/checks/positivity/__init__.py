"""Whether anybody stands for each kind of person under each regime: the warnings of a fit, and its diagnostics."""
