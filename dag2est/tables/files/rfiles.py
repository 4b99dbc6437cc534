"""R's .rds and .RData files.

rdata parses them. Its own conversion would merge repeated names, drop value labels and stop at any object that it does
not know, so only the chosen data frame is converted, here.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.warning_filters import silenced
from dag2est.errors import Error, import_extra
from dag2est.tables.files.request import Request
from dag2est.tables.files.table import LoadedTable, value_labels

_Decode = Callable[[Any], str | None]
_NA_INTEGER64 = np.iinfo(np.int64).min


def read_r(path: Path, kind: str, request: Request) -> LoadedTable:
    import_extra("rdata", "r", "Reading an R file")
    try:
        with silenced():
            parsed = _parse(path.read_bytes(), kind, request)
        decode = _decoder(request.options.encoding or parsed.extra.encoding or "utf-8")
        objects = _pairs(parsed.object) if kind == "rda" else {"": parsed.object}
        frames = {name: item for name, item in objects.items() if "data.frame" in _strings(item, "class", decode)}
        if not frames:
            raise request.error("it holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
        if kind == "rds":
            return _table(frames[""], decode, [])
        name = request.choose({name: _strings(item, "names", decode) for name, item in frames.items()}, "data frame")
        return _table(frames[name], decode, [f"Read the data frame '{name}'."] if len(frames) > 1 else [])
    except Error:
        raise
    except UnicodeError as error:
        raise request.error("its text cannot be decoded. Name its encoding with --encoding, such as cp1252.") from error
    except Exception as error:
        raise request.damaged("an R file", str(error) or type(error).__name__) from error


def _parse(content: bytes, kind: str, request: Request) -> Any:
    from rdata.parser import parse_data

    try:
        try:
            return parse_data(content, extension=f".{kind}")
        except Exception:
            if not (start := re.match(rb"(RDX[23]\n)?X\n", content)):
                raise
        # It leans on rdata's internals, so files that need no skipping do without it.
        from dag2est.tables.files.robjects import parse_skipping

        return parse_skipping(content[start.end() :])
    except Exception as error:
        is_unknown = isinstance(error, NotImplementedError | RecursionError | KeyError | ImportError)
        if not is_unknown and "RObjectType" not in str(error):
            raise
        raise request.error(
            "it holds an R object that cannot be read, such as a fitted model, or too many objects. "
            "In R, save the data frame alone with saveRDS(as.data.frame(x), file)."
        ) from error


def _decoder(default: str) -> _Decode:
    from rdata.parser import CharFlags

    def decode(item: Any) -> str | None:
        flags = item.info.gp
        encoding = "utf-8" if flags & CharFlags.UTF8 else "cp1252" if flags & CharFlags.LATIN1 else default
        return None if item.value is None else item.value.decode(encoding)

    return decode


def _pairs(item: Any) -> dict[str, Any]:
    """A linked list of named objects: a workspace, or an object's attributes."""
    pairs = {}
    while item is not None and item.info.type.name == "LIST":
        symbol = item.tag.referenced_object or item.tag
        pairs[symbol.value.value.decode(errors="replace")], item = item.value
    return pairs


def _attribute(item: Any, name: str, decode: _Decode) -> pd.Series:
    found = _pairs(item.attributes).get(name)
    values = None if found is None else _vector(found, decode)
    return pd.Series([], dtype=object) if values is None else values


def _strings(item: Any, name: str, decode: _Decode) -> list[str]:
    return _attribute(item, name, decode).tolist()


def _vector(item: Any, decode: _Decode) -> pd.Series | None:
    kind = item.info.type.name
    if kind == "STR":
        return pd.Series([decode(text) for text in item.value])
    if kind not in ("LGL", "INT", "REAL"):
        return None
    values, missing = np.array(np.ma.getdata(item.value)), np.ma.getmaskarray(item.value)
    values = values.astype(values.dtype.newbyteorder("="))
    if not missing.any():
        return pd.Series(values)
    return pd.Series(pd.arrays.BooleanArray(values, missing) if kind == "LGL" else np.where(missing, np.nan, values))


def _column(item: Any, decode: _Decode) -> pd.Series | None:
    values, classes = _vector(item, decode), _strings(item, "class", decode)
    if values is None or np.prod(_attribute(item, "dim", decode).to_numpy()[1:]) > 1:
        return None
    if "factor" in classes:
        levels = _attribute(item, "levels", decode)
        texts = levels.array.take(values.fillna(0).to_numpy(int) - 1, allow_fill=True)
        return pd.Series(pd.Categorical(texts, levels.dropna().unique(), ordered="ordered" in classes))
    if "integer64" in classes:  # 64-bit integers, kept in the bits of doubles
        integers = values.to_numpy().view(np.int64).copy()
        return pd.Series(pd.arrays.IntegerArray(integers, integers == _NA_INTEGER64))
    if values.dtype.kind == "f":  # R's NA is a signalling NaN, on which NumPy's arithmetic warns
        values = values.mask(values.isna(), np.nan)
    if "Date" in classes or "POSIXct" in classes:
        seconds = values.to_numpy(float) * (86_400 if "Date" in classes else 1)
        return pd.Series(np.where(np.isfinite(seconds), seconds * 1000, np.nan).astype("datetime64[ms]"))
    if len(bounds := _attribute(item, "na_range", decode)):  # SPSS's user-missing values, as haven keeps them
        values = values.mask(values.between(*bounds))
    codes = _attribute(item, "na_values", decode)
    return values.mask(values.isin(codes)) if len(codes) else values


def _table(item: Any, decode: _Decode, notes: list[str]) -> LoadedTable:
    names, columns, labels = [], [], {}
    for name, vector in zip(map(str, _strings(item, "names", decode)), item.value, strict=True):
        if (values := _column(vector, decode)) is None:
            notes.append(f"Left out '{name}', which is a list or a matrix rather than one value a row.")
            continue
        names.append(name)
        columns.append(values)
        codes = _pairs(vector.attributes).get("labels")
        if codes is not None and values.dtype != "category" and (texts := _strings(codes, "names", decode)):
            labels[name] = value_labels(zip(_attribute(vector, "labels", decode), texts, strict=True), values)
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.columns = names
    return LoadedTable(frame, labels, tuple(notes))
