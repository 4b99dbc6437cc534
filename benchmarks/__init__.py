"""Speed, scale and memory. Run `python -m benchmarks`; docs/benchmarks.md has the figures."""
