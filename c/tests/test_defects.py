import pytest
from support import LEAKS, build, report, run


@pytest.fixture
def program() -> str:
    return build("tests/defects.cpp")


@pytest.mark.parametrize(
    ("defect", "status", "message"),
    [
        ("no_model", 2, "the struct from PW_MODEL is a null pointer"),
        ("no_argv", 2, "`argv` is a null pointer"),
        ("no_argc", 2, "`argc` is 0"),
        ("no_size", 2, "`struct_size` is 0: make the struct with PW_MODEL"),
        ("later_and_set", 2, "newer than this library"),
        ("no_name", 2, "`name` is a null pointer"),
        ("no_init", 2, "`init` is a null pointer"),
        ("no_handle", 2, "`handle` is a null pointer"),
        ("no_objects", 2, "has no `objects`"),
        ("huge_state", 2, "a state has 18446744073709551615 bytes, and the limit is 1073741824"),
        ("only_copy", 2, "all of `copy`, `free`, `pack` and `unpack`"),
        ("negative_end", 2, "`end`"),
        ("short_parameters", 2, "the parameter `size`: it ends at byte 4, and `parameters_size` is 2"),
        ("same_parameter", 2, "the parameter `size`: it is listed twice"),
        ("bad_default", 2, 'the parameter `size`: its default "many"'),
        ("bad_type", 2, "has 3 bytes"),
        ("again", 2, "only once"),
        ("null_path", 2, "pw_read: `contents` is a null pointer"),
        ("larger_event", 1, "the event has 4194297 bytes"),
        ("not_small", 1, "the event has 25 bytes, and with `small_events` the limit is 24"),
        ("twice", 1, "`order`: it is put twice"),
        ("null_key", 1, "pw_put_number: the key is a null pointer"),
        ("null_text", 1, "the text is a null pointer"),
        ("null_results", 1, "`out` is a null pointer"),
        ("bad_json", 1, "pw_put_json: `list`: EOF"),
        ("null_piece", 2, "pw_pack: the piece is a null pointer"),
        ("prepare", 2, "threw: on purpose"),
        ("init", 1, "threw: on purpose (in `init`)"),
        ("finish", 1, "threw: on purpose (in `finish`)"),
        ("results", 1, "threw: on purpose"),
        ("pack", 2, "threw: on purpose (in `pack`)"),
        ("unpack", 2, "threw: on purpose (in `unpack`)"),
        ("free", 0, "warning: threw: on purpose (in `free`)"),
        ("release", 0, "warning: threw: on purpose (in `release`)"),
    ],
)
def test_a_defect_gets_a_message(program: str, defect: str, status: int, message: str) -> None:
    assert message in run(program, "run --backend sequential", status, DEFECT=defect, **LEAKS).stderr


def test_a_failed_copy_ends_the_run(program: str) -> None:
    assert "threw: on purpose (in `copy`)" in run(program, "verify", 1, DEFECT="copy").stderr


@pytest.mark.parametrize(
    ("defect", "order"), [("earlier", "abcd"), ("later", "abcd"), ("small", "abcd"), ("largest_event", "L")]
)
def test_the_limits_themselves_are_allowed(program: str, defect: str, order: str) -> None:
    assert report(program, "run", DEFECT=defect)["results"] == {"order": order}


@pytest.mark.parametrize(
    ("defect", "message"),
    [
        ("heap_pointer", "the state holds a pointer at byte 8"),
        ("late_pointer", "the state holds a pointer at byte 8"),
        ("static_pointer", "the state holds a pointer at byte 8"),
        ("event_pointer", "the event holds a pointer at byte 8"),
    ],
)
def test_verify_finds_a_hidden_pointer(program: str, defect: str, message: str) -> None:
    assert message in run(program, "verify", 1, DEFECT=defect, **LEAKS).stderr


@pytest.mark.parametrize("defect", ["like_a_pointer", "padding"])
def test_verify_passes_what_only_looks_wrong(program: str, defect: str) -> None:
    assert report(program, "verify --end 3", DEFECT=defect)["events"] >= 4
