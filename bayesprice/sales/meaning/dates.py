"""Dates as people write them. One order of day and month must fit the whole column."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from bayesprice.sales.files.cells import NO_VALUE, Column
from bayesprice.sales.files.headers import key, words
from bayesprice.sales.files.vocabulary import DAYS, WEEKS
from bayesprice.sales.files.vocabulary import MONTHS as MONTH_HEADERS
from bayesprice.sales.limits import YEARS
from bayesprice.sales.table import Floats

EPOCH = date(1970, 1, 1).toordinal()
EXCEL_DAY_ZERO = date(1899, 12, 30)
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# English, German, French, Spanish, Italian, Portuguese and Dutch. A start that fits one month will do.
MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
TIME = re.compile(
    r"(?:T|\b)(\d{1,2}):\d\d[\d:.]*\s*(?:([ap])\.?m\b\.?)?\s*(?:Z|UTC|GMT|[A-Z]{1,3}T)?\s*(?:[-+][\d:]+)?",
    re.I,
)
FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|at|[年月日]|"
    r"(mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so|uhr|um|er|le|a|as|las|del|alle|ore|"
    r"(lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes|sabado|domingo|"
    r"segunda|terca|quarta|quinta|sexta|feira|(lune|marte|mercole|giove|vener)di|sabato|domenica"
)
WEEK_WORDS = re.compile(r"\b(?:kw|wk|woche|semaine|semana|settimana|sem|s)(?=[ .]*\d)", re.I)
PERIOD_NUMBER = (
    r"^(?:(?:week|wk|w|kw|woche|semaine|semana|settimana|day|month|period|p)[ _.-]*)?(-?\d+)(?:\.0+)?$"
)
# The commonest spellings, which need no search for words.
THREE_NUMBERS = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})", re.ASCII)
DAY_AND_HOUR = re.compile(r"([-/.\d]+\d)[ T]([01]?\d|2[0-3]):\d\d(?::\d\d)?", re.ASCII)
SHORT_MONTH = re.compile(r"([^\W\d]+)[-/ .']+(\d\d)")
# Prices, sizes and codes that could be read as dates.
NO_DATE = re.compile(
    r"\d+[.,]\d+|\d{1,3}([.,]\d{3})+([.,]\d+)?|\d{1,7}|(?!19|20)\d+|\d{4}-\d|[^\W\d]+-?\d+|\W.*"
)


@dataclass(frozen=True)
class Times:
    """When each row happened."""

    day: Floats  # days since 1970, or the period's number; NaN for an empty cell
    hour: np.ndarray
    dated: bool  # False for period numbers


def read_times(column: Column, order: str | None) -> Times:
    blank = column.matches(NO_VALUE)
    if (blank | column.matches(PERIOD_NUMBER) | column.matches(r"^\d{5}[.,]\d+$")).all():
        return _read_numbered(column, blank, order)
    parts = [_split_time(text) for text in column.texts.to_pylist()]
    days = _read_dates(column, [text for text, _ in parts], blank, order)
    return Times(days[column.codes], np.array([hour for _, hour in parts], np.int8)[column.codes], True)


def is_date(text: str) -> bool:
    """Whether a cell is a date by its looks alone. A bare number of days is not."""
    day = _split_time(text)[0]
    if (found := SHORT_MONTH.fullmatch(day)) and month_number(found[1]):
        return True
    return not NO_DATE.fullmatch(day) and not np.isnan(_readings(day)).all()


def month_number(text: str) -> int | None:
    return _month("".join(words(text)))


def join_year(times: Times, column: Column, year: Floats, month: Floats | None) -> Times:
    """Dates from the number of a day, week or month and the columns that complete it."""
    name = key(column.name)
    if name in DAYS and month is None:
        month = np.zeros_like(year)
    known = ~np.isnan(times.day)
    parts = np.nan_to_num(np.stack([year, year if month is None else month, times.day], axis=1))
    distinct, codes = np.unique(parts, axis=0, return_inverse=True)

    def build(year: int, month: int, number: int) -> date:
        if name in DAYS:
            return (
                date(year, month, number)
                if month
                else date.fromordinal(date(year, 1, 1).toordinal() + number - 1)
            )
        return date(year, number, 1) if name in MONTH_HEADERS else date.fromisocalendar(year, number, 1)

    days = np.array([_day(build, *map(int, row)) for row in distinct])[codes]
    if (bad := known & np.isnan(days)).any():
        row = int(np.argmax(bad))
        raise column.error_at(
            row, f"{column.text_at(row)!r} and the year {year[row]:g} make no date. Correct them."
        )
    return Times(np.where(known, days, np.nan), times.hour, True)


def _day(build: Callable[..., date], *parts: int) -> float:
    try:
        built = build(*parts)
    except (ValueError, OverflowError):
        return np.nan
    return built.toordinal() - EPOCH if built.year in YEARS else np.nan


def _split_time(text: str) -> tuple[str, int]:
    if ":" not in text:
        return text, 0
    if found := DAY_AND_HOUR.fullmatch(text):
        return found[1], int(found[2])
    found = TIME.search(text)
    if not found or int(found[1]) > 24:
        return text, 0
    hour = int(found[1]) % 12 + 12 * (found[2].lower() == "p") if found[2] else min(int(found[1]), 23)
    return f"{text[: found.start()]} {text[found.end() :]}".strip(), hour


@cache
def _month(word: str) -> int | None:
    found = [i for i, names in enumerate(MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _full_year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    return int(digits) if len(digits) == 4 else 0


def _tokens(text: str) -> list[str]:
    """The numbers and the telling words of a date."""
    if found := THREE_NUMBERS.fullmatch(text):
        return list(found.groups())
    spelt = " ".join(words(WEEK_WORDS.sub("w", text[:60])))
    tokens = [t for t in re.findall(r"[0-9]+|[^\W0-9]+", spelt) if not FILLER.fullmatch(t)]
    if len(tokens) == 1 and re.fullmatch(r"[0-9]{8}|[0-9]{6}", digits := tokens[0]):
        cuts = (
            (4, 6)
            if len(digits) == 8 and _day(date, int(digits[:4]), int(digits[4:6]), 1) > -np.inf
            else (2, 4)
        )
        tokens = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    return tokens


def _readings(text: str) -> tuple[float, ...]:
    """The day that a text means under each of ORDERS; NaN where it means none."""
    shape, numbers, month = "", [], 0
    for token in _tokens(text):
        if token.isascii() and token.isdigit():
            shape += "Y" if len(token) == 4 else "n"
            numbers.append(token)
        elif named := _month(token):
            shape, month = shape + "M", month or named
        else:
            shape += token[:4]

    def day(year: str, month: str | int, day: str | int) -> float:
        return _day(date, _full_year(year), int(month), int(day))

    if shape in ("nnY", "nnn"):
        a, b, c = numbers
        return day(c, b, a), day(c, a, b), day(a, b, c) if shape == "nnn" else np.nan
    if shape == "nMn":
        return (
            day(numbers[1], month, numbers[0]),
            day(numbers[1], month, numbers[0]),
            day(numbers[0], month, numbers[1]),
        )
    numbers.sort(key=lambda digits: len(digits) != 4)
    if shape == "Ynn":
        only = day(*numbers)
    elif shape in ("nMY", "MnY", "YMn"):
        only = day(numbers[0], month, numbers[1])
    elif shape == "Mnn":
        only = day(numbers[1], month, numbers[0])
    elif shape in ("MY", "YM"):
        only = day(numbers[0], month, 1)
    elif shape in ("Yn", "nY", "Ymn"):
        only = day(numbers[0], numbers[1], 1)
    elif shape in ("Yqn", "qnY"):
        only = day(numbers[0], 3 * int(numbers[1]) - 2, 1)
    elif shape in ("Ywn", "wnY", "Yweekn", "weeknY"):
        only = _day(date.fromisocalendar, int(numbers[0]), int(numbers[1]), 1)
    else:
        only = np.nan
    return only, only, only


def _read_dates(column: Column, texts: list[str], blank: np.ndarray, order: str | None) -> Floats:
    name = key(column.name)
    if "week" in name or name in WEEKS:
        texts = [re.sub(r"^(\d{4})[-/ ](\d\d?)$", r"\1-W\2", text) for text in texts]
    distinct = {text: i for i, text in enumerate(dict.fromkeys(texts))}
    of_text, texts = [distinct[text] for text in texts], list(distinct)
    short = [found for text in texts if (found := SHORT_MONTH.fullmatch(text))]
    few_years = 2 * len({found[2] for found in short}) <= len({found[1] for found in short})
    if "month" in name or name in MONTH_HEADERS or few_years:  # where Jan-24 cannot be the 24th
        texts = [
            SHORT_MONTH.sub(r"1 \1 20\2", text) if SHORT_MONTH.fullmatch(text) else text for text in texts
        ]
    days = dict(zip(ORDERS, np.array([_readings(text) for text in texts])[of_text].T, strict=True))
    column.refuse(
        ~blank & np.isnan(list(days.values())).all(axis=0),
        f"is not a date from {YEARS[0]} to {YEARS[-1]}. Write it like 2024-03-31, "
        "or name another column with --date COL (--date none for rows in file order).",
    )
    misfits = {name: np.isnan(read) & ~blank for name, read in days.items()}
    if order:
        column.refuse(
            misfits[order], f"is not a date with the {ORDERS[order]}. Correct it, or change --date-order."
        )
        return days[order]
    fitting = [name for name in ORDERS if not misfits[name].any()]
    if not fitting:
        best = min(ORDERS, key=lambda name: np.count_nonzero(misfits[name][column.codes]))
        column.refuse(
            misfits[best], f"does not have the {ORDERS[best]}, as other rows do. Write all dates one way."
        )
    spans = {name: np.nanmax(days[name]) - np.nanmin(days[name]) for name in fitting}
    # With two-digit years, taking the day for the year scatters the rows over decades.
    fitting = [name for name in fitting if spans[name] < 3650 + min(spans.values())]
    chosen = days[fitting[0]]
    for other in fitting[1:]:
        flags = " or ".join(f"--date-order {name}" for name in fitting)
        problem = f"could have the {ORDERS[fitting[0]]} or the {ORDERS[other]}, and no row settles it."
        column.refuse(~blank & (days[other] != chosen), f"{problem} Give {flags}.")
    _refuse_half_converted(column, chosen, blank)
    return chosen


def _refuse_half_converted(column: Column, days: Floats, blank: np.ndarray) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest as text."""
    converted = column.matches(r"^\d{4}-")[~blank]
    when = days[~blank].astype("datetime64[D]")
    swappable = (when - when.astype("datetime64[M]")).astype(int) < 12
    if 2 < converted.sum() < len(converted) - 2 and np.array_equal(converted, swappable):
        column.refuse(
            column.matches(r"^\d{4}-"),
            "may have had its day and month swapped by a spreadsheet, since only days up to the 12th are "
            "written this way. Export the file again, or give --date-order if the dates are right.",
        )


def _read_numbered(column: Column, blank: np.ndarray, order: str | None) -> Times:
    texts = ["" if empty else text for text, empty in zip(column.texts.to_pylist(), blank, strict=True)]
    found = [re.search(r"(?:^-)?\d+(?:[.,]\d+)?", text) for text in texts]
    numbers = np.array([float(match[0].replace(",", ".")) if match else np.nan for match in found])
    known = numbers[~blank]
    typical = np.median(known) if len(known) else 0
    name = key(column.name)
    hours = np.zeros(len(texts))
    digits = [text.partition(".")[0] for text in texts]
    if 1e6 <= typical < 1e8:
        days = _read_dates(column, [text.zfill(8) for text in digits], blank, order)
    elif ((known // 100 >= YEARS[0]) & (known // 100 <= YEARS[-1]) & (known % 100 <= 53)).all() and len(
        known
    ):
        weeks = "week" in name or name in WEEKS or ("month" not in name and (known % 100).max() > 12)
        days = _read_dates(column, [f"{t[:4]}-{'W' * weeks}{t[4:]}" for t in digits], blank, order)
    elif 1e5 <= typical < 1e6 and "date" in name:
        days = _read_dates(column, [text.zfill(6) for text in digits], blank, order)
    elif typical >= 1e8 or (30_000 <= typical < 70_000 and "period" not in name):
        if typical >= 1e8:  # Unix time, in seconds or thousandths of them
            exact = numbers / 1000 ** np.floor(np.log10(typical / 1e8) / 3) / 86_400
        else:
            exact = numbers + (column.sheet.day_zero or EXCEL_DAY_ZERO).toordinal() - EPOCH
        days, hours = np.divmod(exact, 1)
        valid = (days >= _day(date, YEARS[0], 1, 1)) & (days <= _day(date, YEARS[-1], 12, 31))
        column.refuse(~blank & ~valid, f"is not a date from {YEARS[0]} to {YEARS[-1]}. Correct it.")
    else:
        column.refuse(np.abs(numbers) > 1e9, "is too large for a period's number. Correct it.")
        return Times(np.floor(numbers)[column.codes], np.zeros(len(column.codes), np.int8), False)
    return Times(days[column.codes], np.nan_to_num(24 * hours + 1e-6).astype(np.int8)[column.codes], True)
