"""The parts of `compare`, `simulate` and `init`."""
