"""The `name[:key=value,…]` form in which policies and markets are written."""

from collections.abc import Collection, Mapping

from bayesprice.messages import InputError


def parse_spec(text: str, kind: str, keys: Mapping[str, Collection[str]]) -> tuple[str, dict[str, str]]:
    """Split a SPEC. `keys` lists the valid names of this `kind` of thing, and the keys that each takes.

    >>> parse_spec("design:c=14", "policy", {"design": ["c"]})
    ('design', {'c': '14'})
    """
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in keys:
        raise InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(keys)}.")
    values: dict[str, str] = {}
    for item in filter(None, (item.strip() for item in rest.split(","))):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in keys[name]:
            valid = ", ".join(keys[name]) or "none"
            raise InputError(f"The {kind} {name} has no constant {key!r}. It takes: {valid}.")
        if not value or key in values:
            raise InputError(f"In the {kind} {text!r}, give {key} one value, as {key}=VALUE.")
        values[key] = value
    return name, values


def parse_number(text: str | float, what: str) -> float:
    """Read `text` as a number, or a percentage as a fraction. An error calls it `what`."""
    if not isinstance(text, str):
        return float(text)
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"{what} must be a number, not {text!r}.") from None
