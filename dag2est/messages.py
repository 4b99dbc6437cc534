"""What a fit has to tell its reader, besides the numbers."""

from dataclasses import dataclass, field


@dataclass
class Messages:
    notes: list[str] = field(default_factory=list)  # what was decided, and is no reason for doubt
    warnings: list[str] = field(default_factory=list)
