"""What reading a configuration raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class ConfigError(ValueError):
    """A setting or a file of settings cannot be used. The message names it and says what was expected."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice that was probably meant, or else all of them."""
    known = list(choices)
    by_folded = {choice.casefold(): choice for choice in known}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {', '.join(known)}."
