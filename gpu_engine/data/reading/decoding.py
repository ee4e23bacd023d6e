"""Turns a file's bytes into text."""

import codecs
import re
import unicodedata
from pathlib import Path

from gpu_engine.core import InputError, format_bytes, notice

LARGEST_FILE = 50_000_000
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = [*map(chr, [*range(1, 9), *range(14, 32)]), *"\ufeff\u200b\u200e\u200f"]
LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850", "cp1257", "cp1254")
OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp936", "cp949", "cp950")
STRAY_BYTE = re.compile("[\udc80-\udcff]")
WORD = re.compile(r"[^\x00-@\[-`{-\x7f\xa0]+")
PUNCTUATION = re.compile("[°º´±×·²£€©…\u2013\u2014\u2018\u2019\u201c\u201d]")  # noqa: RUF001


def require_size(path: Path, size: int, largest: int = LARGEST_FILE) -> None:
    if size > largest:
        raise InputError(
            f"{path} holds {format_bytes(size)}, over the limit of {format_bytes(largest)}; "
            "cut it down to the rows that you need."
        )


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    try:
        require_size(path, path.stat().st_size, largest)
        with path.open("rb") as file:
            content = file.read(largest + 1)  # a pipe or a device has no size
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the name.") from None
    require_size(path, len(content), largest)
    return content


def decode(path: Path, content: bytes, encoding: str | None = None) -> str:
    marked = next((name for mark, name in MARKS if content.startswith(mark)), None)
    if not marked and b"\0" in content[:2]:  # UTF-16 with no mark
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if b"\0" in content else _decode_code_page(path, content, encoding)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or xlsx.")
    text = visible(unicodedata.normalize("NFC", text))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def visible(text: str) -> str:
    for mark in (mark for mark in INVISIBLE if mark in text):
        text = text.replace(mark, "")
    return text


def _decode_code_page(path: Path, content: bytes, encoding: str | None) -> str:
    if encoding:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeError):
            raise InputError(
                f"{path} is not in the encoding {encoding!r}; name another, such as cp1252."
            ) from None
    mostly = content.decode("utf-8", "surrogateescape")
    strays = len(STRAY_BYTE.findall(mostly))
    if len(re.findall(r"[^\x00-\x7f]", mostly)) >= 2 * strays and strays < 20:  # pasted into UTF-8
        notice(f"{path} is UTF-8 but for {strays} bytes, which were read as cp1252.")
        return STRAY_BYTE.sub(
            lambda x: bytes([ord(x[0]) & 0xFF]).decode("cp1252", "replace"), mostly
        )
    page = _likeliest_page(content)
    text = content.decode(page, errors="replace")
    example = next((word for word in WORD.findall(text) if not word.isascii()), "")
    notice(
        f"{path} is not Unicode, so it was read as {page}, which gives {example[:40]!r}; "
        "if that is misspelt, give --encoding or save it as UTF-8."
    )
    return text


def _likeliest_page(content: bytes) -> str:
    """Statistical detectors are erratic on a few Latin names, so they only judge other scripts."""
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[:100_000]
    for page in LATIN_PAGES:
        words = WORD.findall(PUNCTUATION.sub(" ", sample.decode(page, errors="replace")))
        if all(_is_latin_word(word) for word in words if not word.isascii()):
            return page
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*OTHER_PAGES, *LATIN_PAGES]).best()
    return best.encoding if best else LATIN_PAGES[0]


def _is_latin_word(word: str) -> bool:
    well_cased = word.isupper() or word[1:] == word[1:].lower()
    return word.isalpha() and well_cased and not re.search(r"[^\x00-\x7f]{4}", word)
