"""Step over the R objects that rdata cannot parse: parts of fitted models, functions and environments.

The layouts are those of ReadItem and ReadBC in R's serialize.c. No data frame holds such an object in a plain column.
"""

import io
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject
from rdata.parser._parser import parse_r_object_info, wrap_constructor
from rdata.parser._xdr import ParserXDR

_PAIR, _CALL, _BYTECODE, _RAW, _WEAK_REFERENCE, _NULL = 2, 6, 21, 24, 23, 254
_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEAT, _FIRST_OF_REPEATS = 239, 240, 243, 244
_CELLS = (_PAIR, _CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _FIRST_OF_REPEATS)
_NAMED_ENVIRONMENTS = (247, 248, 249)  # persistent, package, namespace
_CONSTANTS = (250, 252)  # the base namespace, and the value of an unbound variable
_SKIPPED = {_BYTECODE, _RAW, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS, *_CONSTANTS}
_HAS_ATTRIBUTES = 1 << 9


def parse_skipping(stream: bytes) -> Any:
    """`stream` is in R's usual binary format, and starts after the line that names that format."""
    constructors = {**DEFAULT_ALTREP_MAP, b"wrap_list": wrap_constructor}
    parser = _SkippingParser(memoryview(stream), expand_altrep=True, altrep_constructor_dict=constructors)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


class _SkippingParser(ParserXDR):
    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind not in _SKIPPED:
            self.file.seek(-4, io.SEEK_CUR)
            return super().parse_R_object(references)
        null = RObject(parse_r_object_info(_NULL), None, None)
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind == _BYTECODE:
            self.parse_int()  # the number of repeated calls
            self._skip_bytecode(references)
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()  # always 0
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):  # later objects refer to earlier ones by their place
            references.append(null)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return null

    def _skip_bytecode(self, references: list[Any]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTECODE:
                self._skip_bytecode(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self, kind: int, references: list[Any]) -> None:
        while kind in _CELLS:
            if kind == _FIRST_OF_REPEATS:
                _, kind = self.parse_int(), self.parse_int()
            if kind in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.parse_R_object(references)
            self.parse_R_object(references)  # the tag
            self._skip_constant(self.parse_int(), references)
            kind = self.parse_int()
        if kind == _REPEAT:
            self.parse_int()
        else:
            self.parse_R_object(references)
