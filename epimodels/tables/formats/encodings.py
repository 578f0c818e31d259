"""Text from users' files, in whichever encoding they have."""

import codecs
import os
import re

from epimodels.support.errors import InputError
from epimodels.support.limits import MAX_FILE_BYTES
from epimodels.tables.formats.archives import read_expanded
from epimodels.tables.parsing.words import uniform

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# What other alphabets, and DOS and Macintosh accents, look like when taken for Windows-1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[a-zA-Z][ƒ„†‡ˆ‰‹›‚˜¡¢£¤¥¦¨][a-zA-Z]|[a-z][Æ-ÖŽŒ][a-z]"
    r"|(?:[\xa1-\xbf][\xc0-\xff]|[ƒ‰ˆ‹][^\s]){2}"
)
_UTF8_PAIR = re.compile(b"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]")


def read_text(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> str:
    """A file's text, out of any compression."""
    return decode(read_expanded(path, limit=limit)[0], str(path))[0]


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: one that is marked, given or evident, and never a long shot."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(codec)
    except UnicodeDecodeError as error:
        if marked or encoding or codec != "utf-8" or _UTF8_PAIR.search(content):
            _refuse_binary(content[:4096].decode(codec, "ignore"), name)
            line = content[: error.start].decode(codec, "ignore").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: a character is not valid {codec.removesuffix('-sig')}. "
                "Retype it, or save the file again as UTF-8."
            ) from None
        text, codec = _western(content, name)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding '{encoding}'. Give one such as cp1250.") from None
    _refuse_binary(text, name)
    # Joined files hold more than one mark, and DOS ends a file with Ctrl-Z.
    return uniform(text.replace("\ufeff", "").rstrip("\x1a")), codec.removesuffix("-sig")


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _refuse_binary(text: str, name: str) -> None:
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{name} is not text: line {line} holds binary data. Save it as UTF-8.")


def _western(content: bytes, name: str) -> tuple[str, str]:
    text = content.decode("cp1252", "replace")
    _refuse_binary(text, name)
    odd = re.search("\ufffd", text) or _NOT_WESTERN.search(text)
    if odd is None:
        return text, "windows-1252"
    import charset_normalizer

    guess = charset_normalizer.from_bytes(content).best()
    line = text.count("\n", 0, odd.start()) + 1
    raise InputError(
        f"{name}, line {line}: the text is neither UTF-8 nor Windows-1252. Save it as UTF-8, or "
        f'name a table\'s code page, as in encoding = "{guess.encoding if guess else "cp850"}".'
    )
