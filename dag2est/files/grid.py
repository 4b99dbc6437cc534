"""The last steps that text files and workbooks share."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pandas as pd

from dag2est.files.columns import typed_frame
from dag2est.files.non_data_rows import refuse_stray_rows
from dag2est.files.request import Request
from dag2est.files.table import LoadedTable


def finish(raw: pd.DataFrame, notes: Sequence[str], request: Request, marks: Collection[str] = ()) -> LoadedTable:
    """Type and check a frame of cells whose index holds line numbers."""
    frame, number_notes = typed_frame(raw, request, marks)
    padding = [name == "" and values.isna().all() for name, values in frame.items()]
    if any(padding):
        frame = frame.loc[:, [not is_padding for is_padding in padding]]
    refuse_stray_rows(frame, request)
    frame.index = pd.RangeIndex(len(frame))
    return LoadedTable(frame, notes=(*notes, *number_notes))
