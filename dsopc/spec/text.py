"""From a file's bytes to its text, however it was saved."""

from __future__ import annotations

import codecs
import os
import stat
from pathlib import Path

from dsopc.spec.errors import Place, SpecError, nearest

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPACES = {
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF], ""),
    **dict.fromkeys([0x0D, 0x85, 0x2028, 0x2029], "\n"),
}
_NOT_TEXT = {
    **dict.fromkeys([b"PK", b"\xd0\xcf"], "unpack an archive, and save a workbook as .xlsx or .csv, with no password"),
    b"\x1f\x8b": "it is compressed; unpack it first",
    **dict.fromkeys([b"$FL2", b"RDX", b"MATLAB", b"ARROW"], "save a table as .csv, .xlsx, .dta or .parquet"),
}
_SIGNS = str.maketrans("−–‐‑×·⋅∗÷“”‘’", "----****/\"\"''")


def read_text(path: str | os.PathLike[str], limit: int, named_at: Place | None = None) -> str:
    """The text of a file of at most `limit` bytes. `named_at` is where another file asks for it."""
    return decode(read_bytes(path, limit, named_at), os.fspath(path))


def read_bytes(path: str | os.PathLike[str], limit: int, named_at: Place | None = None) -> bytes:
    name = os.fspath(path)
    place = named_at or Place(name)
    try:
        if not stat.S_ISREG(os.stat(name).st_mode):
            raise SpecError(place, f"`{name}` is not a file")
        with open(name, "rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise SpecError(place, f"the file `{name}` does not exist", _similar_file(Path(name))) from None
    except (OSError, ValueError) as error:
        if isinstance(error, SpecError):
            raise
        raise SpecError(place, f"cannot read `{name}`: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise SpecError(place, f"`{name}` is larger than the limit of {limit:,} bytes")
    return data


def decode(data: bytes, file: str) -> str:
    """Text with plain spaces and line ends."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").translate(_SPACES).rstrip("\x1a")
    hint = next((hint for start, hint in _NOT_TEXT.items() if data.startswith(start)), "save it as UTF-8")
    raise SpecError(Place(file), "this is not text in UTF-8, UTF-16 or Windows-1252", hint)


def plain_signs(text: str) -> str:
    """Typeset signs as typed ones, character for character. Apart from `decode`, so that free text keeps its own."""
    return text if text.isascii() else text.translate(_SIGNS)


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")


def _similar_file(path: Path) -> str | None:
    try:
        match = nearest(path.name, sorted(os.listdir(path.parent)))
    except OSError:
        return None
    return f"did you mean `{match}`?" if match and match != path.name else None
