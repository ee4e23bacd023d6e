"""Finds installed fonts for the scripts that matplotlib's own lacks."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib import font_manager

from gpu_engine.core import notice

USUAL = "DejaVu Sans"
FALLBACKS = (
    *("Noto Sans", "Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "WenQuanYi Zen Hei"),
    *("Droid Sans Fallback", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI"),
    *("Leelawadee UI", "Hiragino Sans", "PingFang SC", "Arial Unicode MS"),
)


@cache
def families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [USUAL, *(name for name in FALLBACKS if name in installed)]


def can_draw(text: str) -> bool:
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in families()]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)


def say_that_letters_are_missing() -> None:
    notice("No installed font has all the letters of the names; Noto Sans or Noto Sans CJK may.")


@contextmanager
def missing_letters_said_once() -> Iterator[None]:
    """In place of matplotlib's warning for each."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    about_letters = [own for own in caught if re.match("Glyph|.*not support", str(own.message))]
    for own in (own for own in caught if own not in about_letters):
        warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
    if about_letters:
        say_that_letters_are_missing()
