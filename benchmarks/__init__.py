"""Run `python -m benchmarks`. docs/benchmarks.md has the speed and memory, and docs/evidence.md the accuracy."""
