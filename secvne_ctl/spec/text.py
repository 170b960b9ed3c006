"""Bytes to text, however an editor saved them."""

import codecs
import logging
import re
import unicodedata

from secvne_ctl.spec.errors import SpecError, quoted

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ("cp1252", "cp1250")
_OTHER_PAGES = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950", "cp1255", "cp1256", "cp874"]
_SAMPLE_BYTES = 2**16

# Word processors and web pages leave these behind. No name may have them, so nothing is lost.
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060-\u2062\ufeff]")


def decode(content: bytes, source: str, charset: str | None = None) -> str:
    """With line feeds for line ends, and accents composed. A byte-order mark overrules a declared `charset`."""
    if page := guess_code_page(content, charset):
        log.warning("%s", guess_warning(source, page))
    encoding = page or _known_encoding(content, charset) or "utf-8"
    try:
        text = content.decode(encoding)
    except LookupError:
        raise SpecError.at(source, None, f"unknown character set {quoted(charset)}; use UTF-8") from None
    except ValueError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise SpecError.at(source, line, f"this is not {encoding.upper()} text; save the file as UTF-8") from None
    if "\0" in text or (not text.isascii() and re.search("[\ud800-\udfff]", text)):
        raise SpecError.at(source, None, "this is not text; save the file as UTF-8")
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", _SPACES.sub(" ", text)))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def guess_code_page(content: bytes, charset: str | None = None) -> str | None:
    """The code page that `decode` reads these bytes in, if it has to guess one."""
    return None if _known_encoding(content, charset) or is_utf8(content) else _code_page(content)


def guess_warning(source: str, page: str) -> str:
    return f"{source} is not UTF-8, and was read as {page}; if its accents look wrong, save it as UTF-8"


def is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _known_encoding(content: bytes, charset: str | None) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    return marked or charset or _unmarked_utf16(content)


def _unmarked_utf16(content: bytes) -> str | None:
    """Our formats all start with an ASCII character, which has a zero byte in UTF-16."""
    first, second = content[:1] == b"\0", content[1:2] == b"\0"
    return None if first == second else "utf-16-be" if first else "utf-16-le"


def _code_page(content: bytes) -> str | None:
    """The Windows code page that the text most likely has. None if it is rather UTF-8 that has been damaged."""
    words = b" ".join(re.findall(rb"[!-~]{0,20}[\x80-\xff][!-~\x80-\xff]*", content[:_SAMPLE_BYTES])) or content[-1:]
    as_utf8 = words.decode(errors="replace")
    if sum(not c.isascii() for c in as_utf8) >= 2 * as_utf8.count("\ufffd") > 0:
        return None
    if re.search(rb"[\x80-\xff]{4}", words):
        from charset_normalizer import from_bytes  # slow to import, and seldom needed

        # A few words are too little to tell languages by, and then the more common page wins.
        guesses = from_bytes(words, cp_isolation=_OTHER_PAGES)
        possible = {page for guess in guesses for page in guess.could_be_from_charset}
        pages = [guess.encoding for guess in guesses if guess.coherence and len(words) > 100]
        pages += [page for page in _OTHER_PAGES if page in possible]
        # Chinese in the Japanese page turns into half-width katakana, which few people write.
        pages.sort(key=lambda page: bool(re.search("[\uff61-\uff9f]", words.decode(page, errors="replace"))))
    else:
        pages = []
    # Read in the wrong Latin page, letters inside words turn into signs such as £ and ³.
    pages += sorted(_LATIN_PAGES, key=lambda page: len(_SIGN_IN_WORD.findall(words.decode(page, errors="replace"))))
    return next((page for page in pages if "\ufffd" not in content.decode(page, errors="replace")), None)


_SIGN = "[\xa1-\xa9\xac\xaf\xb1-\xb3\xb9\xbc-\xbf\u02d8-\u02dd\u0178]"
_SIGN_IN_WORD = re.compile(rf"[^\W\d_]{_SIGN}|{_SIGN}[^\W\d_]")
