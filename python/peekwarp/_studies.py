"""Replications and sweeps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import _options, _remote, _tables
from ._errors import InputError, RunError
from ._subject import AnyModel, Subject, temporary_folder

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Unpack

ESTIMATE = ("result", "mean", "low", "high", "seeds")


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The runs of `replicate` or `sweep`. A figure's name is its dotted path in the results or the statistics.

    Each table has a column for each key that was swept. One that would share its name with another column is
    called `parameters.KEY`.
    """

    model: str
    """The model's name."""
    json: dict[str, Any]
    """What the command line's `--json` prints."""
    _swept: Mapping[str, Mapping[str, Any]]

    def _points(self) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        for point in self.json.get("points", [self.json]):
            settings = point.get("settings", {})
            # An earlier sweep in the same folder may have had other values.
            yield {key: self._swept.get(key, {}).get(text, text) for key, text in settings.items()}, point

    def _frame(self, rows: list[tuple[dict[str, Any], dict[str, Any]]], columns: Sequence[str] = ()) -> DataFrame:
        """The `columns` are there even with no row."""
        taken = {*columns, *(name for _, row in rows for name in row)}

        def rename(key: str) -> str:
            return f"parameters.{key}" if key in taken else key

        table = _tables.frame(
            [{rename(key): value for key, value in keys.items()} | row for keys, row in rows], "`json`"
        )
        return table if rows else table.reindex(columns=[*map(rename, self._swept), *columns])

    @cached_property
    def runs(self) -> DataFrame:
        """A row for each run: its `seed`, each figure, and its `digest`."""
        return self._frame([(keys, _row(run)) for keys, point in self._points() for run in point["runs"]])

    @cached_property
    def summary(self) -> DataFrame:
        """A row for each combination and figure: `result`, `mean`, its interval's `low` and `high`, and `seeds`."""
        return self._frame([(keys, row) for keys, point in self._points() for row in _estimates(point)], ESTIMATE)

    @cached_property
    def differences(self) -> DataFrame:
        """As `summary`, for the differences from the first combination, seed by seed."""
        points = ((keys, point.get("differences", {})) for keys, point in self._points())
        return self._frame([(keys, row) for keys, point in points for row in _estimates(point)], ESTIMATE)

    def __repr__(self) -> str:
        runs = sum(len(point["runs"]) for _, point in self._points())
        over = f", over {', '.join(self._swept)}" if self._swept else ""
        return f"<Study of {self.model}: {runs:,} runs{over}; see .summary and .runs>"


def _joined(statistics: dict[str, Any], results: dict[str, Any], taken: Iterable[str] = ()) -> dict[str, Any]:
    names = {*statistics, *taken}
    return statistics | {f"results.{name}" if name in names else name: one for name, one in results.items()}


def _row(run: Mapping[str, Any]) -> dict[str, Any]:
    statistics = _tables.leaves(run["statistics"] or {})
    statistics = {name: figure for name, figure in statistics.items() if not name.endswith(".kind")}
    results = {} if run["results"] is None else _tables.leaves(run["results"], enters_lists=True)
    return {"seed": run["seed"], **_joined(statistics, results, ("seed", "digest")), "digest": run["digest"]}


def _estimates(point: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for name, estimate in _joined(point.get("statistics", {}), point.get("results", {})).items():
        low, high = estimate["interval"] or (float("nan"),) * 2
        yield dict(zip(ESTIMATE, (name, estimate["mean"], low, high, estimate["samples"]), strict=True))


def replicate(
    model: AnyModel,
    seeds: int | range = 10,
    *,
    parameters: Mapping[str, Any] | None = None,
    end: float | None = None,
    confidence: float | None = None,
    precision: Mapping[str, float | str] | None = None,
    **options: Unpack[_options.Options],
) -> Study:
    """Runs each of the `seeds`, side by side. It is a `sweep` of no parameter."""
    return sweep(
        model,
        {},
        seeds,
        parameters=parameters,
        end=end,
        confidence=confidence,
        precision=precision,
        **options,
    )


def sweep(
    model: AnyModel,
    values: Mapping[str, Iterable[Any]],
    seeds: int | range = 1,
    *,
    parameters: Mapping[str, Any] | None = None,
    end: float | None = None,
    confidence: float | None = None,
    precision: Mapping[str, float | str] | None = None,
    **options: Unpack[_options.Options],
) -> Study:
    """Runs every combination of the parameters' `values` with each seed, side by side.

    Args:
        model: As for `run`. One in Python is made anew for each combination, from its arguments.
        values: For each parameter, those to try.
        seeds: A range, or a number N for the seeds 1 to N.
        parameters: Those that all runs share.
        end: As for `run`.
        confidence: The level of the intervals. The default is 0.9.
        precision: Adds seeds until the interval of each figure is within a half-width, such as 0.5 or "2%".
        **options: As for `run`. With `out`, a study goes on from the runs that the folder has.

    Raises:
        RunError: If a run has failed. Its `partial` has the others.
    """
    given = _options.gather(options, end=end, confidence=confidence, seeds=_range(seeds))
    if given.get("streams") and "out" not in given:
        raise InputError("a study keeps its records only in files: name a folder as `out`")
    subject = Subject(model, parameters, {key: _listed(key, own) for key, own in values.items()})
    with temporary_folder() as folder:
        launch = subject.launch(folder, keeps_outcome=False, kept_with=given.get("out"))
        widths = (f"--precision={figure}={width}" for figure, width in (precision or {}).items())
        reply = _remote.ask(subject.name, launch, ["run", *launch.flags, *widths], given)
    found = reply.json()
    study = Study(subject.name, found, launch.swept) if found else None
    if reply.is_interrupted:
        raise _remote.interrupted(study)
    if reply.status == 2:
        raise reply.exception()
    if reply.status or study is None:
        error, cause = RunError(reply.message()), reply.exception()
        error.partial = study
        raise error from None if isinstance(cause, RunError) else cause
    return study


def _range(seeds: int | range) -> str:
    seeds = seeds if isinstance(seeds, range) or not hasattr(seeds, "__index__") else range(1, seeds + 1)
    if not isinstance(seeds, range) or not seeds or seeds.step != 1:
        raise InputError(f"`seeds` is {seeds!r}, and must be a number above 0 or a range with a step of 1")
    return f"{seeds[0]}..{seeds[-1]}"


def _listed(key: str, values: Iterable[Any]) -> list[Any]:
    is_one = isinstance(values, str) or _tables.is_table(values) or not isinstance(values, Iterable)
    listed = [] if is_one else list(values.tolist() if hasattr(values, "tolist") else values)
    if not listed:
        raise InputError(f"the sweep of `{key}` needs a list of values")
    return listed
