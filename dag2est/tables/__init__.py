"""A file or a data frame in, a checked cohort out, in blocks that can be summed over."""
