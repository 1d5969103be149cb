"""The two ways in which bayesprice speaks up: an error that stops, and a note that does not."""

from typing import NamedTuple


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the fix."""


class Note(NamedTuple):
    """A doubt or an assumption: a stable code for programs and a sentence for people."""

    code: str
    message: str
