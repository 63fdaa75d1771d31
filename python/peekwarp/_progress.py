"""The progress bar, in a terminal or a notebook."""

from __future__ import annotations

import importlib.util
import sys
import time
from typing import Any

# A run that is shorter shows none, unless one was asked for.
DELAY = 0.5
PERIOD = 0.1


def _is_in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Bar:
    def __init__(self, name: str, is_wanted: bool | None) -> None:
        is_watched = _is_in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self.is_shown = is_watched if is_wanted is None else is_wanted
        self.name = name
        self.due = time.monotonic() + (0 if is_wanted else DELAY)
        self.bar: Any = None

    def show(self, share: float | None, text: str) -> None:
        """A run with no end has no `share`."""
        if not self.is_shown or time.monotonic() < self.due:
            return
        share = share and min(max(share, 0), 1)
        if self.bar is None:
            self.bar = self._open(share)
        self.bar.n = share or 0
        self.bar.set_description_str(f"{self.name}: {text}")

    def _open(self, share: float | None) -> Any:
        has_end = share is not None
        has_widgets = _is_in_notebook() and importlib.util.find_spec("ipywidgets")
        tqdm = importlib.import_module("tqdm.notebook" if has_widgets else "tqdm").tqdm
        layout = "{percentage:3.0f}% {bar} {desc} [{elapsed}<{remaining}]" if has_end else "{desc} [{elapsed}]"
        return tqdm(total=1 if has_end else None, initial=share or 0, desc=self.name, bar_format=layout, leave=False)

    def close(self) -> None:
        if self.bar is not None:
            # A notebook would keep an unfinished one, in red.
            self.bar.n = 1
            self.bar.close()
