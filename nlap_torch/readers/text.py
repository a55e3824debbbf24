"""From a file's bytes to UTF-8 with Unix line ends."""

import codecs
import re

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import LineError, ReadOptions

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def to_utf8(content: bytes, options: ReadOptions, notes: list[str]) -> bytes:
    """Decode as told, else as marked, else as UTF-8, else as Western European if plausible."""
    encoding = options.encoding or _marked_encoding(content)
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise NlapError(
                f"cannot decode it as {encoding} ({error}). Pass --encoding."
            ) from error
    head = content[:65536]
    if len(_CONTROL.findall(head)) > 0.02 * len(head):
        raise NlapError(
            "it is binary, and in no format that is read here. See --help for the formats."
        )
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            content = _from_code_page(content, error.start, notes)
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.3 * len(head) and head[1 - offset :: 2].count(
            0
        ) < 0.02 * len(head):
            return encoding
    declared = _DECLARED.match(head)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _from_code_page(content: bytes, fault: int, notes: list[str]) -> bytes:
    """Western text has an accent here and there. Other scripts give long runs of high bytes."""
    mixed = re.search(rb"[\xc2-\xc5][\x80-\xbf]", content)
    if not mixed and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        notes.append("not UTF-8, so read as Windows-1252 (if names look wrong, pass --encoding)")
        return content.decode("cp1252").encode()
    raise LineError(
        content.count(b"\n", 0, fault) + 1,
        f"byte 0x{content[fault]:02x} is not UTF-8, and the file does not say what it is. "
        "Name its code page, as in --encoding cp1251.",
    )
