"""What a result says, shown as text or HTML, and written to a file safely."""
