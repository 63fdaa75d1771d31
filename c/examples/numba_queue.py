"""An M/M/1 queue whose handlers numba compiles against the C interface.

Run it as `python numba_queue.py run --end 1e6`, with libpeekwarp_c.so where the loader finds it. A compiled handler
must not raise: numba would only print the exception.
"""

import ctypes
import os
import sys
from ctypes import c_char_p, c_double, c_int, c_size_t, c_uint32, c_void_p
from typing import Any

import numba
import numpy as np
from numba.core.types import intc, uintp, voidptr

ARRIVAL, DEPARTURE = 0, 1
GAP, SERVICE = 1 / 0.9, 1.0
ROOM = 1024  # A state is plain bytes, so its queue has a fixed size.
STATE = np.dtype([("came", "i8"), ("left", "i8"), ("sojourn", "f8"), ("since", "f8", ROOM)])
EVENTS = np.array([ARRIVAL, DEPARTURE], np.uint8)

library = ctypes.CDLL("libpeekwarp_c.so")


def function(name: str, result: Any, *arguments: Any) -> Any:
    found = library[name]
    found.restype, found.argtypes = result, arguments
    return found


pw_now = function("pw_now", c_double, c_void_p)
pw_exponential = function("pw_exponential", c_double, c_void_p, c_double)
pw_send = function("pw_send", c_int, c_void_p, c_uint32, c_double, c_void_p, c_size_t)
pw_put_number = function("pw_put_number", None, c_void_p, c_char_p, c_double)
pw_main = function("pw_main", c_int, c_int, c_void_p, c_void_p)


@numba.njit(inline="always")
def schedule(cx: int, mean: float, kind: int) -> int:
    return int(pw_send(cx, 0, pw_exponential(cx, mean), EVENTS[kind:].ctypes.data, 1))


@numba.cfunc(intc(voidptr, voidptr, voidptr))
def init(_parameters: int, _state: int, cx: int) -> int:
    return schedule(cx, GAP, ARRIVAL)


@numba.cfunc(intc(voidptr, voidptr, voidptr, uintp, voidptr))
def handle(_parameters: int, state: int, event: int, _size: int, cx: int) -> int:
    queue = numba.carray(state, 1, STATE)[0]
    if numba.carray(event, 1, np.uint8)[0] == DEPARTURE:
        queue.sojourn += pw_now(cx) - queue.since[queue.left % ROOM]
        queue.left += 1
        return schedule(cx, SERVICE, DEPARTURE) if queue.left < queue.came else 0
    if queue.came - queue.left == ROOM:
        return 1
    queue.since[queue.came % ROOM] = pw_now(cx)
    queue.came += 1
    if queue.came - queue.left == 1 and schedule(cx, SERVICE, DEPARTURE):
        return 1
    return schedule(cx, GAP, ARRIVAL)


# It runs once, so the interpreter will do.
@ctypes.CFUNCTYPE(None, c_void_p, ctypes.POINTER(c_void_p), c_void_p)
def results(_parameters: int, states: Any, out: int) -> None:
    queue = np.frombuffer(ctypes.string_at(states[0], STATE.itemsize), STATE)[0]
    pw_put_number(out, b"served", queue["left"])
    pw_put_number(out, b"sojourn", queue["sojourn"] / max(queue["left"], 1))


class Model(ctypes.Structure):
    """`pw_model` on a 64-bit machine."""

    _fields_ = (
        ("struct_size", c_size_t),
        ("name", c_char_p),
        ("objects", c_uint32),
        ("state_size", c_size_t),
        ("init", c_void_p),
        ("handle", c_void_p),
        ("results", c_void_p),
        ("finish_to_unpack", c_void_p * 11),
        ("revision", c_uint32),
        ("small_events", ctypes.c_bool),
        ("command", ctypes.POINTER(c_char_p)),
    )


if __name__ == "__main__":
    functions = init.address, handle.address, ctypes.cast(results, c_void_p)
    model = Model(ctypes.sizeof(Model), b"queue", 1, STATE.itemsize, *functions, small_events=True)
    model.command = (c_char_p * 3)(os.fsencode(sys.executable), os.fsencode(__file__), None)
    argv = (c_char_p * len(sys.argv))(*map(os.fsencode, sys.argv))
    sys.exit(pw_main(len(argv), argv, ctypes.byref(model)))
