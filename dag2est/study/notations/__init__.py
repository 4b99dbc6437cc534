"""Reads a graph in any notation: edge lists, dagitty, DOT, GML, R calls and networkx."""
