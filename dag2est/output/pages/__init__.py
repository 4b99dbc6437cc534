"""Proofs, stacks and estimates as blocks of a page. Every string is escaped unless it is Markup, made here."""
