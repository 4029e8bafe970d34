"""A mapping from names to classes that imports each on first use, for the methods and rules."""

from collections import UserDict
from pkgutil import resolve_name
from typing import TypeVar

Entry = TypeVar("Entry")


class Registry(UserDict[str, Entry]):
    """Listing the names imports nothing, so help and error messages can show them at no cost."""

    @classmethod
    def of(cls, package: str, places: dict[str, str]) -> "Registry[Entry]":
        """Take each entry's place as ``module:name`` within a package."""
        return cls({name: f"{package}.{place}" for name, place in places.items()})  # type: ignore[misc]

    def __getitem__(self, name: str) -> Entry:
        entry = self.data[name]
        return resolve_name(entry) if isinstance(entry, str) else entry
