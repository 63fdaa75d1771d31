"""The records that a run has emitted."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from . import _tables
from ._errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


class Streams(Mapping[str, "DataFrame"]):
    """A DataFrame for each stream, by name. A stream that got no record is not among them."""

    def __init__(self, lines: Mapping[str, str], files: Mapping[str, str] | None = None) -> None:
        self._lines, self._files = lines, files or {}
        self._frames: dict[str, DataFrame] = {}
        self._stamps = {name: _stamp(path) for name, path in self._files.items()}

    @staticmethod
    def in_folder(folder: str, format: str | None, is_temporary: bool) -> Streams:
        endings = (f".{format}",) if format else (".csv", ".jsonl")
        names = sorted(name for name in os.listdir(folder) if name.endswith(endings))
        files = {os.path.splitext(name)[0]: os.path.abspath(os.path.join(folder, name)) for name in names}
        return Streams({name: _read(path) for name, path in files.items()}) if is_temporary else Streams({}, files)

    def records(self, name: str) -> list[Any]:
        """The stream as a list, which needs no pandas. The cells of a CSV file are text."""
        if self._is_csv(name):
            import csv

            return list(csv.DictReader(io.StringIO(_read(self._file(name)))))
        lines = self._lines[name] if name in self._lines else _read(self._file(name))
        return [json.loads(line) for line in lines.split("\n") if line]

    def _file(self, name: str) -> str:
        """Files are read only when they are asked for, and another run may have had the folder since."""
        if _stamp(self._files[name]) != self._stamps[name]:
            raise InputError(f"{self._files[name]} has changed since this run: give each run its own `out`")
        return self._files[name]

    def _is_csv(self, name: str) -> bool:
        if name not in self:
            raise KeyError(f"there is no stream {name!r}: the run has {list(self)}")
        return self._files.get(name, "").endswith(".csv")

    def __getitem__(self, name: str) -> DataFrame:
        otherwise = "`streams.records(name)`"
        if name not in self._frames and self._is_csv(name):
            # Only an empty cell is missing, so that a station may be called NA.
            pandas = _tables.import_pandas(otherwise)
            is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
            exactly = {} if is_exact else {"float_precision": "round_trip"}
            self._frames[name] = pandas.read_csv(
                self._file(name), keep_default_na=False, na_values=["", "NaN"], **exactly
            )
        elif name not in self._frames:
            self._frames[name] = _tables.frame([_tables.leaves(one) for one in self.records(name)], otherwise)
        return self._frames[name]

    def __contains__(self, name: object) -> bool:
        return name in self._lines or name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter((*self._lines, *self._files))

    def __len__(self) -> int:
        return len(self._lines) + len(self._files)

    def __repr__(self) -> str:
        return f"Streams({', '.join(map(repr, self))})"


def _stamp(path: str) -> tuple[int, int]:
    found = os.stat(path)
    return found.st_size, found.st_mtime_ns


def _read(path: str) -> str:
    with open(path, encoding="utf-8", newline="") as file:
        return file.read()
