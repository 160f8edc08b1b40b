"""Typed values out of JSON or TOML. A bad one is refused with its file, its key and what was wanted."""

import difflib
import json
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats

_LARGEST = 1e15


@dataclass(frozen=True)
class Fields:
    """Each getter gives None for a key that is absent."""

    values: dict[str, Any]
    place: str

    @classmethod
    def of(cls, value: object, place: str) -> "Fields":
        if not isinstance(value, dict):
            raise InputError(f"{place}: found {str(value)[:40]!r} where a table of names and values should be.")
        return cls(value, place)

    @classmethod
    def of_json(cls, text: str | bytes, place: str, cure: str = "") -> "Fields":
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is not JSON ({error}).{cure}") from None
        return cls.of(value, place)

    def refuse(self, key: str, wanted: str) -> NoReturn:
        found = repr(self.values[key])[:80] if key in self.values else "missing"
        raise InputError(f"{self.place}: {key} is {found}. Give {wanted}.")

    def only(self, keys: Collection[str]) -> None:
        """A mistyped key must not pass for an absent one."""
        for key in self.values:
            if key not in keys:
                near = difflib.get_close_matches(key, keys, 1)
                cure = f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(keys)}."
                raise InputError(f"{self.place}: there is no key {key!r}. {cure}")

    def number(self, key: str, least: float = -_LARGEST, most: float = _LARGEST) -> float | None:
        value = self.values.get(key)
        if value is not None and not (_is_number(value) and least <= value <= most):
            bounds = (f" from {least:g}" if least > -_LARGEST else "") + (f" to {most:g}" if most < _LARGEST else "")
            self.refuse(key, f"a number{bounds}")
        return None if value is None else float(value)

    def integer(self, key: str, least: int = 0) -> int | None:
        value = self.values.get(key)
        if value is not None and not (type(value) in (int, float) and least <= value < 2**64 and value == int(value)):
            self.refuse(key, f"a whole number from {least}")
        return None if value is None else int(value)

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is not None and not (isinstance(value, str) and "\0" not in value):
            self.refuse(key, "text, in quotes")
        return value

    def flag(self, key: str) -> bool | None:
        value = self.values.get(key)
        if value is not None and not isinstance(value, bool):
            self.refuse(key, "true or false")
        return value

    def items(self, key: str) -> list[Any] | None:
        value = self.values.get(key)
        if value is not None and not isinstance(value, list):
            self.refuse(key, "a list")
        return value

    def numbers(self, key: str) -> Floats | None:
        values = self.items(key)
        if values is not None and not all(map(_is_number, values)):
            self.refuse(key, "a list of numbers")
        return None if values is None else np.array(values, dtype=np.float64)

    def points(self, key: str, least: int, wanted: str) -> list[Floats]:
        """Lists of at least so many numbers. Empty if absent."""
        listed = self.items(key) or []
        if not all(isinstance(each, list) and len(each) >= least and all(map(_is_number, each)) for each in listed):
            self.refuse(key, wanted)
        return [np.array(each, dtype=np.float64) for each in listed]

    def table(self, key: str) -> "Fields":
        """Empty if absent."""
        value = self.values.get(key)
        return Fields.of({} if value is None else value, f"{self.place}, {key}")

    def tables(self, key: str) -> list["Fields"]:
        return [Fields.of(item, f"{self.place}, {key}[{index}]") for index, item in enumerate(self.items(key) or [])]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and bool(abs(value) <= _LARGEST)


def toml_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as that.") from None


def read_toml(path: Path, keys: Collection[str], newest: int = 1, text: str | None = None) -> Fields:
    """A versioned file of ours, or the `text` that it would hold."""
    try:
        fields = Fields(tomllib.loads(toml_text(path) if text is None else text), str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}.") from None
    version = fields.integer("version", least=1)
    if version is None:
        raise InputError(f"{path} has no version. Make its first line: version = {newest}")
    if version > newest:
        raise InputError(f"{path} is of version {version}, and this nlosloc reads up to {newest}. Upgrade nlosloc.")
    fields.only(["version", *keys])
    return fields
