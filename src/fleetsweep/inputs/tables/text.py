"""Decodes a file's bytes to text, whatever its encoding and line ending."""

import codecs
from collections.abc import Iterator

import charset_normalizer

from fleetsweep.core.files import marked_encoding
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables.glossary import count_terms
from fleetsweep.inputs.tables.sources import Source
from fleetsweep.inputs.tables.table import UnreadableError

BLOCK_BYTES = 16 * 2**20
_WESTERN = "cp1252"
_CODE_PAGES = [
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("cp932", "gb18030", "big5", "cp949"),
]


def text_blocks(
    source: Source, code_page: str | None, remarks: Remarks, size: int = BLOCK_BYTES
) -> Iterator[str]:
    """Yield a file's text in blocks of about `size` bytes, with line feeds as line endings.

    Text that is not Unicode is read in `code_page`. Without one, a code page is detected and a
    warning is added to `remarks`.
    """
    wide = _wide_encoding(source.start(4096))
    decoder = codecs.getincrementaldecoder(wide or "utf-8-sig")("replace" if wide else "strict")
    held, lines = "", 0
    for block in source.blocks(size):
        try:
            text = decoder.decode(block)
        except UnicodeDecodeError as error:
            # The first such byte can be far into a file that has looked like ASCII.
            block = error.object
            page = code_page or _guess_code_page(block)
            if page == "utf-8":
                remarks.warn(f"{source.name} has bytes that are not UTF-8. They read as \ufffd.")
            elif not code_page:
                remarks.warn(
                    f"{source.name} is not UTF-8, and was read as {page}. "
                    "If names look wrong, set trips.encoding (--encoding)."
                )
            decoder = codecs.getincrementaldecoder(page)("replace")
            text = decoder.decode(block)
        text = held + text
        held = "\r" if text.endswith("\r") else ""
        if "\r" in text:
            text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n")
        source.count_rows(lines := lines + text.count("\n"))
        yield text


def _wide_encoding(start: bytes) -> str | None:
    """Return the encoding of UTF-16 or UTF-32 text, and None for other text."""
    if marked := marked_encoding(start):
        return marked
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > max(len(start) / 400, 4) or start.startswith((b"\x89PNG", b"\xff\xd8")):
        raise UnreadableError("is not text, Excel or Parquet")
    return None


def _guess_code_page(block: bytes) -> str:
    lines = [line for line in dict.fromkeys(block.splitlines()[:200_000]) if not line.isascii()]
    sample = b"\n".join(lines[:500] or [block[:50_000]])
    as_unicode = sample.decode(errors="replace")
    broken = as_unicode.count("\ufffd")
    if sum(not letter.isascii() for letter in as_unicode) > 3 * broken:
        return "utf-8"
    # Known words in the headings are better evidence than how often each letter occurs.
    terms = {page: count_terms(sample[:1000].decode(page, "replace")) for page in _CODE_PAGES}
    if terms[page := max(terms, key=terms.__getitem__)] >= 2:
        return page
    # Station names give detection little to go on, so a close call goes to the commonest page.
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = next((m for m in matches if _WESTERN in m.could_be_from_charset), None)
    if best is None or (western is not None and western.chaos <= best.chaos + 0.05):
        return _WESTERN
    return best.encoding
