"""The last steps that text files and workbooks share."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

from dag2est.data.files.columns import typed_frame
from dag2est.data.files.request import Request
from dag2est.data.files.strays import refuse_stray_rows
from dag2est.data.table import Table


def finish(raw: pd.DataFrame, notes: Sequence[str], request: Request, marks: Collection[str] = ()) -> Table:
    """Type and check a frame of cells whose index holds line numbers."""
    frame, number_notes = typed_frame(raw, request, marks)
    padding = [name == "" and values.isna().all() for name, values in frame.items()]
    if any(padding):
        frame = frame.loc[:, [not is_padding for is_padding in padding]]
    refuse_stray_rows(frame, request)
    frame.index = pd.RangeIndex(len(frame))
    return Table(frame, notes=(*notes, *number_notes))
