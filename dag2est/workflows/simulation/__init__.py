"""Mechanisms, their truth, and the repetitions of a simulation study."""
