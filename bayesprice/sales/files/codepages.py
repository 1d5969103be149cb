"""Which code page a text is in, judged by whether its words can be spelt in one language.

Statistical detectors need a page of prose, and a sales file may hold three names.
"""

import re
from collections.abc import Callable
from functools import partial

PLAUSIBLE = 0.8  # share of the words, or of the characters, that a reading must explain
# Korean read as Chinese gives common characters too. The reverse soon fails, but not before this many.
KOREAN_FROM = 6
MAY_BE_CUT = 100_000  # bytes; a longer sample may begin and end within a character

# Each language's letters beyond ASCII. A Western shop borrows names from all its neighbours.
WESTERN = ("àâçéèêëîïôùûüœ", "äöüßé", "áéíóúñüºª", "áàâãçéêíóôõúºª", "àèéìòù", "åäöé", "æøåé")
# Of equally good readings, the first is taken.
ALPHABETS = (
    ("cp1252", WESTERN),
    ("cp1250", ("ąćęłńóśźżé",)),
    ("cp1254", ("çğıİöşüâîûé",)),
    ("cp1250", ("áäčďéěíĺľňóôřšťúůýž",)),
    ("cp1250", ("áéíóöőúüű",)),
    ("cp1250", ("ăâîşţé",)),
    ("cp1250", ("čćđšžé",)),
    ("cp1252", ("áðéíóúýþæö",)),
    ("iso8859-2", ("ąćęłńóśźżé",)),
)
# The bytes within which a standard keeps its punctuation and everyday characters.
EVERYDAY = {
    "cp949": ((b"\xa1\xa1", b"\xa3\xfe"), (b"\xb0\xa1", b"\xc8\xfe")),
    "gbk": ((b"\xa1\xa1", b"\xa3\xfe"), (b"\xb0\xa1", b"\xd7\xf9")),
    "cp932": ((b"\x81\x40", b"\x83\x96"), (b"\x88\x9f", b"\x98\x72")),
    "cp950": ((b"\xa1\x40", b"\xc6\x7e"),),
}
EXTENDED = ("cp949", "gbk")  # their rare characters lie between the everyday ones, with a low second byte
# Signs that any language uses. Those that are letters in another code page count only beside digits.
SIGNS = re.compile(
    r"[€°®™©’‘“”„–—…×·«»´µ\u00a0]|[£¥¢½¼¾](?![^\W\d_])(?<![^\W\d_].)|(?<=\bm)[²³]|(?<=\dm)[²³]"
)
WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*")
FIELD = re.compile(rb"[^\x00-\x2f\x3b]+")  # no code page uses these bytes within a character


def likeliest(sample: bytes) -> str | None:
    """The code page in which the text reads best; None if it reads well in none of those known here."""
    fields = FIELD.findall(sample)
    whole = fields[1:-1] if len(sample) > MAY_BE_CUT else fields
    text = b" ".join(sorted({field for field in whole if not field.isascii()}) or fields)
    judges: list[tuple[str, Callable[[str], float]]] = [
        *((page, partial(_spelt, alphabets)) for page, alphabets in ALPHABETS),
        *((page, partial(_everyday, page)) for page in EVERYDAY),
    ]
    best, best_score = None, PLAUSIBLE - 1e-9
    for page, judge in judges:
        try:
            score = judge(text.decode(page))
        except UnicodeError:
            continue
        if score > best_score:
            best, best_score = page, score
    return best


def _spelt(alphabets: tuple[str, ...], text: str) -> float:
    """The share of words whose letters all come from one of the alphabets."""
    words = WORD.findall(SIGNS.sub(" ", text))
    letters = [set(alphabet + alphabet.upper()) for alphabet in alphabets]

    def fits(word: str) -> bool:
        accented = [letter for letter in word if not letter.isascii()]
        return len(accented) < max(len(word), 2) and any(known.issuperset(accented) for known in letters)

    return sum(map(fits, words)) / len(words) if words else 1.0


def _everyday(page: str, text: str) -> float:
    """The share of characters that are in everyday use."""
    codes = [letter.encode(page, "replace") for letter in text if not letter.isascii()]
    if page == "cp949" and len(set(codes)) < KOREAN_FROM:
        return 0.0
    common = [
        len(code) == 2
        and (page not in EXTENDED or code[1] > 0xA0)
        and any(low <= code <= high for low, high in EVERYDAY[page])
        for code in codes
    ]
    return sum(common) / max(len(common), 1)
