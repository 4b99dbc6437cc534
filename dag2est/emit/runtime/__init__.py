"""The helpers that emitted scripts carry. script/bundle.py copies those that a script uses; dag2est runs none."""

# Each script defines these for itself.
MISSING_TEXT: list[str] = []
MISSING_CODES: list[float] = []
YES_OR_NO: dict[str, int] = {}
