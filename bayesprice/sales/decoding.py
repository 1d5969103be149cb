"""Bytes in any encoding to UTF-8."""

import codecs
import re

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.log import Log

# UTF-32 comes first, since its mark begins like that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
SAMPLE_BYTES = 200_000


def to_utf8(data: bytes, name: str, encoding: str | None, log: Log) -> bytes:
    encoding = encoding or _marked(data)
    if encoding is None and data.isascii():
        return data
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not known. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        guess = None if encoding else _guess(data[max(start - SAMPLE_BYTES, 0) : start + SAMPLE_BYTES])
        if guess is None:
            row = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name}, row {row}: this is not {encoding or 'UTF-8'} text. Save the file as UTF-8, "
                "or name its encoding, as in --encoding cp1252."
            ) from None
        log.note(
            "encoding", f"The file is not UTF-8 and was read as {guess}. If names look wrong, set --encoding."
        )
        return to_utf8(data, name, guess, log)
    return text.lstrip("\ufeff").encode()


def _marked(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and delimiter.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(sample: bytes) -> str | None:
    as_utf8 = sample.decode(errors="replace")
    if 2 * as_utf8.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", as_utf8)):
        return None  # damaged UTF-8, which a code page would garble throughout
    high = np.frombuffer(sample, np.uint8) > 127
    in_long_runs = np.count_nonzero(high[2:] & high[1:-1] & high[:-2])
    # Detectors mistake a few Western accents for other alphabets, which come in whole words.
    if in_long_runs < 0.1 * np.count_nonzero(high) and "\ufffd" not in sample.decode("cp1252", "replace"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else None
