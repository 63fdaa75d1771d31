"""Single runs: new, resumed or branched."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import _local, _options, _process, _remote, _serving
from ._errors import InputError
from ._outcome import Run
from ._subject import AnyModel, AnyPath, Subject, temporary_folder

if TYPE_CHECKING:
    from typing_extensions import Unpack


def run(
    model: AnyModel,
    *,
    parameters: Mapping[str, Any] | None = None,
    end: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    **options: Unpack[_options.Options],
) -> Run:
    """Runs a simulation to its end. The answer is the same on every backend and any number of workers.

    Args:
        model: A `Model` or its class, the name of a shipped model, or the path of a scenario file.
        parameters: The values that differ from the model's own. A shipped model's table may be a DataFrame.
        end: Runs the events before this time. By default it is the model's own, or else there is none.
        seed: Seeds every object's random numbers. The default is 1.
        workers: By default there is one for each core. Those of a model in Python are processes.
        backend: "sequential" runs a model in Python in this process, where a debugger reaches it.
        **options: The command line's flags `warm_up`, `nodes`, `preempt`, `max_wall`, `event_timeout`, `memory`,
            `checkpoint`, `checkpoint_every`, `snapshot`, `out`, `format`, `overwrite`, `trace` and `report`;
            `streams=True` to keep the records with no `out`; `progress` for a bar; and `flags`, a list of
            any further words.

    Raises:
        Exception: What the model has raised, in an event that committed. `Failure.of` says where.
        InputError: If the run could not start.
        RunError: If it failed for another reason.
        Interrupted: After Ctrl-C.
    """
    given = _options.gather(options, end=end, seed=seed, workers=workers, backend=backend)
    subject = Subject(model, parameters)
    if subject.adapter and _local.suits(given):
        local = _local.Local(subject.adapter, given)
        with local.running() as pressed:
            summary = local.watch.run(local.adapter, local.settings)
        if pressed.is_set():
            raise _remote.interrupted(local.outcome(summary))
        return local.outcome(summary)
    with temporary_folder() as folder:
        launch = subject.launch(folder, keeps_outcome=True, kept_with=given.get("checkpoint"))
        given = _remote.with_streams(subject, given, folder)
        return _remote.perform(subject, launch, ["run", *launch.flags, "--once"], given, folder)


def resume(
    snapshots: AnyPath,
    model: AnyModel | None = None,
    *,
    end: float | None = None,
    workers: int | None = None,
    backend: str | None = None,
    **options: Unpack[_options.Options],
) -> Run:
    """Goes on with the run that had the folder `snapshots` as its `checkpoint`.

    A `model` in Python must be given again, with the same parameters. The folder holds pickles, so resume
    only one that you trust. The other arguments are those of `run`.
    """
    given = _options.gather(options, end=end, workers=workers, backend=backend)
    subject = _of_snapshot(model, None)
    with temporary_folder() as folder:
        launch = subject.launch(folder, keeps_outcome=True)
        return _remote.perform(subject, launch, ["resume", os.path.abspath(snapshots)], given, folder)


def branch(
    snapshots: AnyPath,
    model: AnyModel | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    end: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    **options: Unpack[_options.Options],
) -> Run:
    """Starts a new run from the newest of the `snapshots`, which stay as they are.

    It may have another seed and other parameters, but not another number of objects. A `model` in Python
    must be given again. The other arguments are those of `run`.
    """
    subject = _of_snapshot(model, parameters)
    if subject.adapter:
        options["snapshot"] = snapshots
        return run(subject.adapter.model, end=end, seed=seed, workers=workers, backend=backend, **options)
    given = _options.gather(options, end=end, seed=seed, workers=workers, backend=backend)
    if given.get("streams") and "out" not in given:
        raise InputError("a shipped model's branch keeps its records only in files: name a folder as `out`")
    with temporary_folder() as folder:
        launch = subject.launch(folder, keeps_outcome=True, kept_with=given.get("checkpoint"))
        words = ["resume", f"--branch={os.fspath(snapshots)}", *launch.settings]
        return _remote.perform(subject, launch, words, given, folder)


def _of_snapshot(model: AnyModel | None, parameters: Mapping[str, Any] | None) -> Subject:
    # A snapshot names a shipped model itself.
    return Subject(None if isinstance(model, str | os.PathLike) else model, parameters)


def models() -> dict[str, dict[str, Any]]:
    """The shipped models by name, each with what it is `about`, its `end` and its `parameters`."""
    reply = _process.execute([*_serving.SHIPPED, "models", "--json"])
    if reply.status:
        raise reply.exception()
    return {model.pop("name"): model for model in json.loads(reply.output)["models"]}
