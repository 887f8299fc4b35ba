"""The one error that is the user's to fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class Unusable(ValueError):
    """Bad usage or unusable input. The command line prints its text, without a traceback, and exits 2."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0)
    return f"; the nearest valid one is '{nearest[0]}'" if nearest else ""
