"""The script of a study with visits: statements for each visit, rolled into loops."""
