"""The public objects and the jobs that run the stages in turn."""
