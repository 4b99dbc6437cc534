"""The public functions and classes: thin faces over the folders below."""
