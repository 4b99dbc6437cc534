"""Stage 1. YAML, a dict, networkx, dagitty or DOT becomes a checked `Spec`."""
