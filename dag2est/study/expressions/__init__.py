"""The one language of right-hand sides and mechanisms."""
