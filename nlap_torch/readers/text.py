"""From a file's bytes to UTF-8 with Unix line ends."""

import codecs
import re

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.options import ReadOptions

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_XML_ENCODING = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)")
_ENCODING_SAMPLE_BYTES = 4096
# In UTF-16 the high byte of a Latin letter is zero, which makes up to half of all the bytes zero.
# The low byte hardly ever is. Both are shares of all the bytes.
_LEAST_ZERO_HIGH_BYTES = 0.3
_MOST_ZERO_LOW_BYTES = 0.02

_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BINARY_SAMPLE_BYTES = 65536
# Text may have a stray control character. Of random bytes, about a tenth are such.
_MOST_CONTROL_CHARACTERS = 0.02
_DOS_END_OF_FILE = b"\x1a"

_UTF8_ACCENT = re.compile(rb"[\xc2-\xc5][\x80-\xbf]")
_RUN_OF_HIGH_BYTES = re.compile(rb"[\x80-\xff]{3}")
_UNDEFINED_IN_CP1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")


def to_utf8(content: bytes, options: ReadOptions, notes: list[str]) -> bytes:
    """Decode as told, else as marked, else as UTF-8, else as Western European if plausible."""
    encoding = options.encoding or _evident_encoding(content)
    if encoding:
        content = _transcode(content, encoding)
    _refuse_binary(content)
    if not content.isascii():
        content = _from_utf8_or_western(content, notes)
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(_DOS_END_OF_FILE)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:_ENCODING_SAMPLE_BYTES]
    return _unmarked_utf16(start) or _encoding_declared_in_xml(start)


def _unmarked_utf16(start: bytes) -> str | None:
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    many = _LEAST_ZERO_HIGH_BYTES * len(start)
    few = _MOST_ZERO_LOW_BYTES * len(start)
    if odd_zeros > many and even_zeros < few:
        return "utf-16-le"
    if even_zeros > many and odd_zeros < few:
        return "utf-16-be"
    return None


def _encoding_declared_in_xml(start: bytes) -> str | None:
    declaration = _XML_ENCODING.match(start)
    if not declaration:
        return None
    encoding = declaration[1].decode()
    # If it could be read as ASCII, a declaration of UTF-16 or UTF-32 is wrong.
    return None if encoding.lower().startswith("utf") else encoding


def _transcode(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except (UnicodeError, LookupError) as error:
        raise NlapError(f"cannot decode it as {encoding} ({error}). Pass --encoding.") from error


def _refuse_binary(content: bytes) -> None:
    start = content[:_BINARY_SAMPLE_BYTES]
    if len(_CONTROL_CHARACTER.findall(start)) > _MOST_CONTROL_CHARACTERS * len(start):
        raise NlapError(
            "it is binary, and in no format that is read here. See --help for the formats."
        )


def _from_utf8_or_western(content: bytes, notes: list[str]) -> bytes:
    try:
        content.decode()
    except UnicodeDecodeError as error:
        fault = error.start
    else:
        return content
    if not _looks_western(content):
        raise LineError(
            content.count(b"\n", 0, fault) + 1,
            f"byte 0x{content[fault]:02x} is not UTF-8, and the file does not say what it is. "
            "Name its code page, as in --encoding cp1251.",
        )
    notes.append("not UTF-8, so read as Windows-1252 (if names look wrong, pass --encoding)")
    return content.decode("cp1252").encode()


def _looks_western(content: bytes) -> bool:
    """Western text has an accent here and there. Other scripts give long runs of high bytes."""
    signs_against = (_UTF8_ACCENT, _RUN_OF_HIGH_BYTES, _UNDEFINED_IN_CP1252)
    return not any(sign.search(content) for sign in signs_against)
