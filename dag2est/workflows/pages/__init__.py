"""Results as HTML, for notebooks and the report. Every string is escaped unless it is Markup, made here."""
