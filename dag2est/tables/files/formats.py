"""Tell a file's format from its first bytes, since suffixes are often wrong."""

import re
import zipfile
import zlib
from pathlib import Path

from dag2est.tables.files.request import Request

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\0-\x08\x15]",
    "feather": rb"ARROW1\0|FEA1\0",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]@",
    "por": rb".{0,200}SPSS PORT FILE",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "rda": rb"RD[XAB][23]\r?\n",
    "rds": rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_NOT_TABLES = {
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
    "a Git LFS pointer to a file that was never fetched": rb"version https://git-lfs",
    "a SAS catalog of formats": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a password-protected SPSS file": rb"\x1c\0{7}ENCRYPTED",
    "a SQLite database": rb"SQLite format 3",
    "a 7z, RAR or Zstandard archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}
_CONTENTS = "[Content_Types].xml"


def detect_format(path: Path, request: Request) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise request.error("the file is empty. Export or copy it again.")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return "workbook" if kind == "zip" and _is_workbook(path) else kind
    for description, signature in _NOT_TABLES.items():
        if re.match(signature, start):
            raise request.error(f"it is {description}, not a table that can be read. Export the data as CSV.")
    # A portable file's banner is free text, so not every writer signs it.
    return "por" if path.suffix.lower() == ".por" else "text"


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if any(name.lower().startswith(("xl/", "content.xml", "encrypted-package")) for name in names):
                return True
            # The folder xl/ is only a custom. The list of contents says what the package is.
            return _CONTENTS in names and bool(re.search(rb"spreadsheetml|ms-excel", archive.read(_CONTENTS)))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError):
        return path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods")
