"""Parallel discrete-event simulation: the sequential answer, sooner.

Subclass `Model` and give it to `run`, or give `run` the name of a shipped model::

    class Clock(pw.Model):
        objects = 1

        def init(self, cx):
            cx.send(0, 1.0)
            return {"ticks": 0}

        def handle(self, state, event, cx):
            state["ticks"] += 1
            cx.send(0, 1.0)

    pw.run(Clock(), end=10).states
    pw.run("pcs", end=100).results
"""

from ._native import VERSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._command import main
    from ._driven import DrivenRun, start
    from ._errors import Error, InputError, Interrupted, RunError, RunWarning, UnrepeatableError
    from ._failures import Failure
    from ._model import Model
    from ._native import (
        Context,
        Counter,
        Distribution,
        Doomed,
        Handle,
        Histogram,
        Level,
        Rng,
        Sample,
        Tally,
        Ticket,
        Timer,
    )
    from ._outcome import Run
    from ._resource import Admission, Granted, Refused, Reneged, Resource, Served
    from ._runs import branch, models, resume, run
    from ._studies import Study, replicate, sweep
    from ._verify import Verified, verify

__version__ = VERSION

__all__ = [
    "Admission",
    "Context",
    "Counter",
    "Distribution",
    "Doomed",
    "DrivenRun",
    "Error",
    "Failure",
    "Granted",
    "Handle",
    "Histogram",
    "InputError",
    "Interrupted",
    "Level",
    "Model",
    "Refused",
    "Reneged",
    "Resource",
    "Rng",
    "Run",
    "RunError",
    "RunWarning",
    "Sample",
    "Served",
    "Study",
    "Tally",
    "Ticket",
    "Timer",
    "UnrepeatableError",
    "Verified",
    "branch",
    "main",
    "models",
    "replicate",
    "resume",
    "run",
    "start",
    "sweep",
    "verify",
]

# A worker needs few of the modules, and starts sooner without the rest. So each is imported when it is first used.
_HOMES = {
    "_command": "main",
    "_driven": "DrivenRun start",
    "_errors": "Error InputError Interrupted RunError RunWarning UnrepeatableError",
    "_failures": "Failure",
    "_model": "Model",
    "_native": "Context Counter Distribution Doomed Handle Histogram Level Rng Sample Tally Ticket Timer",
    "_outcome": "Run",
    "_resource": "Admission Granted Refused Reneged Resource Served",
    "_runs": "branch models resume run",
    "_studies": "Study replicate sweep",
    "_verify": "Verified verify",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        import importlib

        for module, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(importlib.import_module(f".{module}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}", name=name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
