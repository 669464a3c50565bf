"""Warnings that travel with a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A reason to doubt a result: a stable `code`, and a `message` that says what to do at the bench."""

    code: str
    message: str
