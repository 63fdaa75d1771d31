import os
import select
import socket
from pathlib import Path

import pytest
from support import PATIENCE, PEEKWARP, build, finish, run, start


@pytest.fixture
def node() -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        for each in first, second:
            each.bind(("127.0.0.1", 0))
        Path("peers").write_text("".join(f"127.0.0.1:{each.getsockname()[1]}\n" for each in (first, second)))
    Path("key").write_text(os.urandom(16).hex())
    Path("key").chmod(0o600)
    return build("tests/node.c")


def run_both(node: str, link: str) -> None:
    for process in [start(node, f"{rank} {link}") for rank in (0, 1)]:
        finish(process)


def test_only_a_straggler_raises_the_flag(node: str) -> None:
    run_both(node, "udp")


def test_the_same_with_the_kernels_filter(node: str) -> None:
    capabilities = Path("/proc/self/status").read_text().split("CapEff:")[1].split()[0]
    if not int(capabilities, 16) >> 39 & 1:
        pytest.skip("it needs CAP_BPF")
    run_both(node, "kernel")


def test_the_same_on_emulated_cards(node: str) -> None:
    Path("routes").write_text("0 1 +1\n1 0 -1\n")
    with start(PEEKWARP, "card emulate sys --cards 2") as cards:
        try:
            # It prints once all are plugged in.
            assert select.select([cards.stdout], [], [], PATIENCE)[0]
            run_both(node, "card")
        finally:
            cards.kill()


def test_an_abort_reaches_the_other_node(node: str) -> None:
    first, second = (start(node, f"{rank} udp abort") for rank in (0, 1))
    finish(first)
    assert "out of beds" in finish(second, 1).stderr


def test_a_bad_call_gets_a_message(node: str) -> None:
    expected = [
        "pw_join: the struct from PW_LINK is a null pointer",
        "either `peers` or `routes`",
        "`key_file` is a null pointer",
        "missing",
        "`patience` is -1",
        "`count` is 0",
        "`peek` is 9",
        "pw_check_causality_inconsistency: the node is a null pointer",
        "pw_leave: the node is a null pointer",
        "node 1",
        "the type is 512",
        "the message is a null pointer",
        "the limit is 67108864",
        "12",
        "`message` is a null pointer",
        "the clock is NaN",
    ]
    for wanted, line in zip(expected, run(node).stdout.splitlines(), strict=True):
        assert wanted in line
