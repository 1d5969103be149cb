"""Type inference: what a column holds, whatever its header says, judged from the first rows."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from bayesprice.sales.files.cells import Sheet, encode, loose_column
from bayesprice.sales.files.headers import words
from bayesprice.sales.groups import varies
from bayesprice.sales.log import Log, listing
from bayesprice.sales.meaning.dates import is_date
from bayesprice.sales.meaning.hours import to_the_hour
from bayesprice.sales.meaning.numerals import PLAIN, scan

MOSTLY = 0.8  # share of the cells; the rest may be totals, remarks and slips
SAMPLE = 30  # cells, since parsing a date is slow and a file can have a hundred columns
NOT_OUR_DATE = {"birth", "launch", "expiry", "release"}
# Dates of something other than the sale. Such a column comes last.
SIDE_DATE = re.compile(
    r"ship|deliver|due|paid|updat|modif|export|print|expir|birth|launch|releas|cancel|refund|fulfil|end|"
    r"liefer|versand|ablauf|mhd|livr|exped|envio|entrega|venc|valid|caduc|conseg|spediz|scad|nasc|nacim"
)
SAYS_DATE = re.compile(r"dat[aeo]|\w*datum|dt|fecha|tarih|day|tag|jour|dia|giorno|time\w*|ts|when|日期|日付")
COUNTED_DATE = re.compile(
    r"(3[7-9]|4\d)\d{3}([.,]\d+)?|1[2-9]\d{8}(\d{3})?"
)  # as spreadsheets and Unix count
NEARLY_A_DATE = re.compile(
    r"\d\d?([/-]\d\d?|\.\d\d?\.)|\d\d?\.? [^\W\d]{3,}\.? \d{4}.*|\d{1,4}([-/.])\d\d?\2\d{2,4}\b.*"
)
NOT_A_COUNT = re.compile(
    r"till|register|terminal|table|seat|store|kasse|caisse|caja|caixa|cassa|id|hour|week\w*|month"
)
WHOLE_NUMBER = re.compile(r"-?\d+([.,' \u00a0\u202f]\d{3})*([.,]0+)?")
AMOUNT = re.compile(r"\W*[\d.,' ]*[.,](?!0$|\d{3}$)\d+\W*|-?[$€£¥].*\d|\d+ ?[$€£%]")
NAME = re.compile(r"^(?!(yes|true|false|none|\w+day)$).*[^\W\d]{3}", re.I)
LONG_WORD = re.compile(r"[a-z]{4}")  # longer than any currency's sign, so a cell with one is no number
CLOCK = re.compile(r"\d:\d\d")
TIME_OF_DAY = re.compile(r"(?<![\d:+-])(?!00?:00)\d\d?:\d\d")
SKEWED = 0.42  # of the way from the least value to the greatest, below which a quantity's mean lies
FEW_VALUES = 4  # too few to show that
CLOCK_TIMES = 3  # different ones, from which rows are moments and not periods


def numbers(sheet: Sheet, place: int) -> bool:
    """Whether a column holds some number, or nothing so far."""
    cells = sheet.sample(place)
    if not cells or any(re.match(PLAIN, cell, re.ASCII) for cell in cells):
        return True
    possible = [cell for cell in set(cells) if re.search(r"\d", cell) and not LONG_WORD.search(cell)]
    return bool(possible) and bool(scan(loose_column("", possible)).readable.any())


def whole_numbers(sheet: Sheet, place: int) -> bool:
    """Whether a column holds whole numbers, with or without separators of thousands."""
    return _mostly(WHOLE_NUMBER.fullmatch, sheet, place)


def holds_labels(sheet: Sheet, place: int) -> bool:
    """Whether a column holds names or codes, or nothing so far, and not fractions, money, dates or times."""
    is_amount = any(map(AMOUNT.fullmatch, sheet.sample(place)))
    return not (is_amount or _mostly(lambda cell: CLOCK.search(cell) or is_date(cell), sheet, place))


def holds_names(sheet: Sheet, place: int) -> bool:
    """Whether a column is filled with several names that recur, and not with yes and no."""
    cells = sheet.sample(place)
    recur = len(cells) == len(sheet.top) and 1 < len(set(cells)) <= len(cells) / 2
    return recur and _mostly(NAME.search, sheet, place) and not holds_dates(sheet, place)


def counts(sheet: Sheet, place: int) -> bool:
    """Whether a column could be a quantity: whole numbers of which small ones are the most common."""
    cells = [cell for cell in sheet.sample(place) if re.fullmatch(r"-?\d{1,4}([.,]0+)?", cell)]
    is_label = any(map(NOT_A_COUNT.fullmatch, words(sheet.headers[place])))
    if is_label or len(cells) < MOSTLY * len(sheet.top) or not cells:
        return False
    values = np.array([int(re.split("[.,]", cell)[0]) for cell in cells])
    return bool(values.max() > 1 and len(set(values)) < 0.5 * len(values) and np.median(values) < 100)


def _mostly(test: Callable[[str], object], sheet: Sheet, place: int) -> bool:
    cells = sheet.sample(place)
    cells = cells[:: len(cells) // SAMPLE + 1]
    needed, possible = MOSTLY * len(cells), len(cells)
    for cell, times in Counter(cells).items():
        possible -= 0 if test(cell) else times
        if possible < needed:
            return False
    return bool(cells)


def holds_dates(sheet: Sheet, place: int) -> bool:
    """A count of days or seconds could be any number, so its header must bear it out."""
    says_so = any(map(SAYS_DATE.fullmatch, words(sheet.headers[place])))
    return _mostly(is_date, sheet, place) or (says_so and _mostly(COUNTED_DATE.fullmatch, sheet, place))


def _note_unread(sheet: Sheet, free: list[int], log: Log) -> None:
    for place in free:
        name = sheet.headers[place]
        if _mostly(COUNTED_DATE.fullmatch, sheet, place):
            fix = f"If it does, give --date {name!r}."
        elif _mostly(NEARLY_A_DATE.fullmatch, sheet, place):
            fix = "If it does, write them like 2024-03-31."
        else:
            continue
        message = f"Each row was taken as a period, in the file's order, though {name!r} may hold dates."
        log.note("date-unused", f"{message} {fix}")
        return


def date_column(sheet: Sheet, roles: dict[str, list[int]], free: list[int], log: Log) -> int | None:
    """A column that holds the dates of the sales, where the headers named none, or only a week or a month."""
    known = roles.get("date")
    if known and (holds_dates(sheet, known[0]) or "date" in words(sheet.headers[known[0]])):
        return None
    found = [i for i in free if holds_dates(sheet, i)]
    aside = [i for i in found if any(map(SIDE_DATE.match, words(sheet.headers[i])))]
    usable = [i for i in found if i not in aside] + aside * (not known)
    # A filled column comes before one with holes, such as the day of payment.
    usable.sort(key=lambda i: (i in aside, len(sheet.sample(i)) < MOSTLY * len(sheet.top)))
    chosen = next((i for i in usable if _moves(sheet, i, roles.get("product", []))), None)
    if chosen is not None and (others := [sheet.headers[i] for i in usable if i != chosen]):
        message = f"{sheet.headers[chosen]!r} was taken as the date. There are dates in {listing(others)} too"
        log.note("date-chosen", f"{message}: see --date.")
    elif chosen is None and found and not known:
        log.note(
            "date-unused",
            f"{listing(sheet.headers[i] for i in found)} holds dates, but one for each product. "
            "So each row was taken as a period, in the file's order.",
        )
    elif chosen is None and not known and not any("date" in words(sheet.headers[i]) for i in free):
        _note_unread(sheet, free, log)
    return chosen


def _moves(sheet: Sheet, place: int, product: list[int]) -> bool:
    """Whether some product has two dates. The day of its launch, or of the export, is no clock."""
    dates = [(tuple(row[i] for i in product), row[place]) for row in sheet.top if row[place]]
    if len(set(dates)) > len({owner for owner, _ in dates}):
        return True
    cells, *ids = sheet.load([place, *product[:1]])
    column = encode(sheet, "", to_the_hour(cells))
    owner = encode(sheet, "", ids[0]).codes if ids else np.zeros(len(column.codes), int)
    codes = np.where(column.matches(r"\d")[column.codes], column.codes, np.nan)
    return bool(varies(owner, codes, int(owner.max()) + 1).any())


def rows_are_items(
    sheet: Sheet, roles: dict[str, list[int]], free: list[int], has_orders: bool, has_stores: bool, log: Log
) -> bool:
    """Whether a file with no quantity plainly has a row for each item sold."""
    if not (roles.get("product") and roles.get("date")):
        return False
    # A quantity under a name not known here must not be passed over. Unlike a till's number, it is often 1.
    if any(counts(sheet, i) and _mostly_small(sheet.sample(i)) for i in free):
        return False
    times = {
        found[0]
        for i in (*roles["date"], *free)
        for cell in sheet.sample(i)
        if (found := TIME_OF_DAY.search(cell))
    }
    keys = [tuple(row[i] for i in (*roles["product"], *roles["date"])) for row in sheet.top]
    repeats = len(set(keys)) < MOSTLY * len(keys) and not has_stores
    if not (has_orders or repeats or len(times) >= CLOCK_TIMES):
        return False
    log.note("units-are-rows", "There is no column for the quantity, so each row counts as one unit sold.")
    return True


def _mostly_small(cells: list[str]) -> bool:
    """Whether the values thin out as they grow, as quantities do, and the numbers of tables do not."""
    values = np.array([int(found[0]) for cell in cells if (found := re.match(r"\d+", cell))])
    return bool(values.mean() - values.min() < SKEWED * np.ptp(values) or np.ptp(values) < FEW_VALUES)
