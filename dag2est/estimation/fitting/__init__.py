"""Takes a chain and a table to checked estimates."""
