"""What columns are commonly called. Each pattern is for a name as `words_of` gives it."""

import re

ID = re.compile(
    r"(.*[\W_]|p|s|e|hh|pt|pat|patient|person|subj|subject|usubj|participant|record|case|child|study)?id(no|num)?"
    r"|id[\W_].*|(person|subj|subject|patient|participant|individual|respondent)([\W_]?(no|nr|num|number|code))?"
    r"|seqn|mrn"
)
VISIT = re.compile(
    r"(.*[\W_])?(a?visit|wave|time|timepoint|period|interval|cycle|round|occasion|session|exam|assessment|follow.?up|fu"
    r"|hour|day|week|month|quarter|year|t)(num|[\W_].*)?"
)
_UNIT = r"(t|time|day|days|week|month|year|interval|period)"
START = re.compile(rf"({_UNIT}[\W_]?)?(start|begin|from|entry|enter)([\W_]?{_UNIT})?|(t|time)[\W_]?[01]")
KIND_OF_EVENT = re.compile(r"e(vent)?[\W_]?(type|kind)|end.?point|outcome[\W_]?type|param(cd)?|trans(ition)?")


def words_of(header: object) -> str:
    """patient_id, for PatientId."""
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", str(header)[:80]).casefold()
