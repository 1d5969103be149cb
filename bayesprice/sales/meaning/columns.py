"""Which column plays which role."""

from dataclasses import dataclass
from difflib import get_close_matches

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Sheet
from bayesprice.sales.files.headers import SALE_LINE_SIGNS, USUAL, key, words
from bayesprice.sales.log import Log, listing
from bayesprice.sales.options import Options, flag
from bayesprice.sales.table import CALENDAR_TERMS

# Each of these needs a column of its own. The others may share: a price can be its own upper limit.
EXCLUSIVE = ("product", "date", "price", "units", "revenue", "visitors", "stock")
NOT_OUR_PRICE = {"cost", "competitor", "comp", "rival", "compare", "min", "max", "total", "point", "purchase"}


@dataclass(frozen=True)
class Layout:
    """The columns in use, by their place in the header."""

    roles: dict[str, list[int]]
    one_per_sale: bool  # the headers are those of a till or an order book

    def first(self, role: str) -> int | None:
        return self.roles[role][0] if role in self.roles else None


def same_name(name: str, among: list[str]) -> list[int]:
    """The places of a name: as written or, failing that, in any case and spacing."""
    exact = [i for i, other in enumerate(among) if other == name]
    letters = "".join(words(name))
    return exact or [i for i, other in enumerate(among) if letters and "".join(words(other)) == letters]


def choose_columns(sheet: Sheet, options: Options, log: Log) -> Layout:
    roles = _named_roles(sheet, options)
    keys = [key(header) for header in sheet.headers]

    def free() -> list[int]:
        taken = {i for columns in roles.values() for i in columns}
        return [i for i in range(len(keys)) if i not in taken]

    def find(role: str) -> None:
        if role in roles:
            return
        candidates = free()
        found = next(filter(None, ([i for i in candidates if keys[i] in tier] for tier in USUAL[role])), [])
        if len(found) > 1 and role in EXCLUSIVE:
            raise _doubt(sheet, role, found)
        if found:
            roles[role] = found[:1]

    def find_by_word(role: str, wanted: set[str], unwanted: set[str]) -> None:
        sets = {i: set(words(sheet.headers[i])) for i in free()}
        found = [i for i, has in sets.items() if has & wanted and not has & unwanted]
        if role not in roles and len(found) > 1:
            raise _doubt(sheet, role, found)
        if found:
            roles.setdefault(role, found)

    find("product")
    find("date")
    if not {"price", "revenue"} <= roles.keys():
        find("units")
        find_by_word(
            "units", {"units", "quantity", "qty"}, {"stock", "hand", "returned", "refunded", "price"}
        )
    for role in ("price", "revenue"):
        if len({"price", "units", "revenue"} & roles.keys()) < 2:
            find(role)
    if not {"price", "revenue"} & roles.keys():
        find_by_word("price", {"price"}, NOT_OUR_PRICE)
    find_by_word("date", {"date"}, {"birth", "launch", "expiry", "release"})
    _require_two_of_three(sheet, roles)

    if len(roles.get("product", [])) == 1:
        find("name")
    if "product" not in roles:
        log.note("one-product", "No product column was found, so all rows are one product (see --product).")
    if roles.get("date"):
        find("store")
        for part in ("year", "month"):
            if part in keys and keys[roles["date"][0]] in {"day", *USUAL["date"][3], "month"} - {part}:
                roles[part] = [keys.index(part)]
    if "cost" not in roles and (costs := [sheet.headers[i] for i in free() if keys[i] in USUAL["cost"][0]]):
        log.note("unused-cost", f"The column {costs[0]!r} is not used unless named: --cost {costs[0]!r}.")
    one_per_sale = any(keys[i] in SALE_LINE_SIGNS for i in free()) or "lineitemquantity" in keys
    return Layout({role: columns for role, columns in roles.items() if columns}, one_per_sale)


def _named_roles(sheet: Sheet, options: Options) -> dict[str, list[int]]:
    roles: dict[str, list[int]] = {}
    for role, names in options.named.items():
        if role in ("product", "date") and "none" in names and "none" not in sheet.headers:
            if len(names) > 1:
                raise InputError(f"{flag(role)} none contradicts {flag(role)} with a column. Give one.")
            roles[role] = []
            continue
        if role == "covariate":
            names = [name for name in names if name not in CALENDAR_TERMS or same_name(name, sheet.headers)]
        if names:
            roles[role] = list(dict.fromkeys(_place(sheet, role, name) for name in names))
    owners: dict[int, str] = {}
    for role in (*EXCLUSIVE, "covariate"):
        for column in roles.get(role, []):
            if owners.setdefault(column, role) != role:
                raise InputError(
                    f"{sheet.name}: {flag(owners[column])} and {flag(role)} both name the column "
                    f"{sheet.headers[column]!r}. Give each its own."
                )
    return roles


def _place(sheet: Sheet, role: str, name: str) -> int:
    found = same_name(name, sheet.headers)
    if len(found) > 1:
        raise InputError(f"{sheet.name} has {len(found)} columns called {name!r}. Rename all but one.")
    if not found:
        near = get_close_matches(name, sheet.headers, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(
            f"{sheet.name} has no column {name!r} for {flag(role)}.{hint} "
            f"Its columns are {listing(sheet.headers, 30)}."
        )
    return found[0]


def _doubt(sheet: Sheet, role: str, found: list[int]) -> InputError:
    names = [sheet.headers[i] for i in found]
    fix = f"Choose one, as in {flag(role)} {names[0]!r}." if len(set(names)) > 1 else "Rename all but one."
    return InputError(f"{sheet.name}: the columns {listing(names)} could each be the {role}. {fix}")


def _require_two_of_three(sheet: Sheet, roles: dict[str, list[int]]) -> None:
    if len({"price", "units", "revenue"} & roles.keys()) >= 2:
        return
    if "units" in roles:
        missing = "the price. Name it with --price COL, or name the takings with --revenue COL"
    elif {"price", "revenue"} & roles.keys():
        missing = "the units sold. Name it with --units COL"
    else:
        missing = "the price or the units sold. Name them with --price COL and --units COL"
    raise InputError(
        f"{sheet.name} has no column for {missing}. Its columns are {listing(sheet.headers, 30)}."
    )
