"""DataFrames that go to a shipped model as CSV files, and those that come back."""

from __future__ import annotations

import math
import os
import re
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ._errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

# JSON has them as text.
NOT_FINITE = {"NaN": math.nan, "inf": math.inf, "-inf": -math.inf}


def import_pandas(otherwise: str) -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise ImportError(f"a DataFrame needs pandas: `pip install pandas`, or use {otherwise}") from None
    return pandas


def is_table(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def write(table: DataFrame, key: str, folder: str) -> str:
    """Gives the file's path, which is the same for the same table."""
    import csv
    import hashlib
    import io

    if table.columns.nlevels > 1:
        raise InputError(f"the DataFrame `{key}` has several rows of headings, and may have one")
    for name, kind in table.dtypes.items():
        if kind.kind in "mM":
            raise InputError(f"the column `{name}` of the DataFrame `{key}` is {kind}: give times as numbers")
    # An index is data, unless it only numbers the rows. A matrix has the same labels both ways.
    is_matrix = set(table.index) == set(table.columns)
    has_labels = any(name is not None for name in table.index.names) or table.index.dtype.kind not in "iu"
    is_repeated = all(name in table.columns for name in table.index.names)
    has_index = is_matrix or (has_labels and not is_repeated)
    headings = [*(table.index.names if has_index else ()), *table.columns]
    columns = [
        *(table.index.get_level_values(level) for level in range(table.index.nlevels if has_index else 0)),
        *(table.iloc[:, place] for place in range(table.shape[1])),
    ]
    text = io.StringIO()
    # Quoted, so that no cell is taken for a comment or shows another separator.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerow("" if heading is None else heading for heading in headings)
    writer.writerows(zip(*(map(_cell, column.array) for column in columns), strict=True))
    data = text.getvalue().encode()
    path = os.path.join(folder, f"{re.sub(r'[^A-Za-z0-9]', '_', key)}-{hashlib.sha256(data).hexdigest()[:12]}.csv")
    os.makedirs(folder, exist_ok=True)
    with open(path, "wb") as file:
        file.write(data)
    return path


def _cell(value: Any) -> str:
    if sys.modules["pandas"].isna(value) is True:
        return ""
    # pandas makes floats of whole numbers in a column that has an empty cell.
    return str(value) if isinstance(value, str) else str(value).removesuffix(".0")


def reword(message: str, path: str, key: str) -> str:
    """Names the DataFrame and its row, where `message` has its file and line."""

    def named(found: re.Match[str]) -> str:
        line = int(found[1] or 0)
        return f"the DataFrame `{key}`" + (f", row {line - 2}" if line > 1 else "")

    file = re.escape(os.path.basename(path))
    return re.sub(rf"(?:{re.escape(path)}|[^\s`\"]*{file})(?:(?::|, line )(\d+))?", named, message)


def leaves(value: Any, path: str = "", enters_lists: bool = False) -> dict[str, Any]:
    """By their dotted paths, as the command line's files have them."""
    if isinstance(value, dict) or (isinstance(value, list) and (enters_lists or not path)):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        found: dict[str, Any] = {}
        for key, item in items:
            found |= leaves(item, f"{path}.{key}" if path else str(key), enters_lists)
        return found
    return {path or "value": value}


def frame(rows: list[dict[str, Any]], otherwise: str) -> DataFrame:
    for name in {name for row in rows for name, cell in row.items() if type(cell) is str and cell in NOT_FINITE}:
        if all(cell in NOT_FINITE for row in rows if type(cell := row.get(name)) is str):
            rows = [row | {name: NOT_FINITE[row[name]]} if type(row.get(name)) is str else row for row in rows]
    made: DataFrame = import_pandas(otherwise).DataFrame(rows)
    return made
