"""Writes the Rust code's functions, structs and constants as C, and has the compiler compare that with the headers."""

import os
import re
from pathlib import Path

import pytest
from support import ROOT, run

RUST = re.sub(r"//.*|<'\w+>", "", "".join(file.read_text() for file in (ROOT / "src").glob("*.rs")))
TYPES = {
    "": "void", "c_void": "void", "bool": "bool", "c_int": "int", "c_char": "char", "usize": "size_t", "f64": "double",
    "u32": "uint32_t", "u64": "uint64_t", "i64": "int64_t", "[u8; 40]": "uint8_t[40]",
    "Text": "const char *", "Word": "char *",
    "Call": "pw_context", "Preparation": "pw_setup", "Results": "pw_results", "Packer": "pw_packer",
    "Distribution": "pw_distribution", "Joined": "pw_node",
    "GivenModel": "pw_model", "GivenLink": "pw_link", "Field": "pw_field", "StoredHandle": "pw_handle",
}  # fmt: skip
SIGNATURE = r"\(([^)]*)\)\s*(?:->\s*([^{;]*))?"
CALLBACKS = {name: rest for name, *rest in re.findall(rf'type (\w+) =\s*unsafe extern "C" fn{SIGNATURE}', RUST)}
FUNCTIONS = {name: rest for name, *rest in re.findall(rf'extern "C" fn (pw_\w+){SIGNATURE}', RUST)}
STRUCTS = re.findall(r"#\[repr\(C\)\]\s*(?:pub )?struct (\w+) \{(.*?)\}", RUST, re.DOTALL)


def in_c(rust: str) -> str:
    rust = rust.strip()
    if found := re.fullmatch("Option<(.*)>", rust):
        return in_c(found[1])
    if found := re.fullmatch(r"(?:\*mut |&mut |Box<)(.*?)>?", rust):
        return f"{in_c(found[1])} *"
    if found := re.fullmatch(r"(?:\*const |&)(.*)", rust):
        return f"{in_c(found[1])} const *"
    return function_in_c(*CALLBACKS[rust]) if rust in CALLBACKS else f"__typeof__({TYPES[rust]})"


def function_in_c(arguments: str, result: str) -> str:
    types = [in_c(argument.split(":")[-1]) for argument in arguments.split(",") if argument.strip()]
    return f"__typeof__({in_c(result)} (*)({', '.join(types) or 'void'}))"


def claims() -> list[str]:
    def has_type(value: str, wanted: str) -> str:
        return f"__builtin_types_compatible_p(__typeof__({value}), {wanted})"

    found = [has_type(f"&{name}", function_in_c(*signature)) for name, signature in FUNCTIONS.items()]
    found += [f"{name} == {value}" for name, value in re.findall(r"const (PW_\w+): \w+ = (.*);", RUST)]
    for name, body in STRUCTS:
        members, theirs = re.findall(r"(\w+): (.*),", body), TYPES[name]
        ours = f"struct {{ {' '.join(f'{in_c(kind)} {member};' for member, kind in members)} }}"
        found.append(f"sizeof({theirs}) == sizeof({ours})")
        for member, kind in members:
            found.append(has_type(f"(({theirs} *)0)->{member}", in_c(kind)))
            found.append(f"offsetof({theirs}, {member}) == __builtin_offsetof({ours}, {member})")
    return found


def check(text: str, compiler: str, flags: str, status: int = 0) -> None:
    Path("check.c").write_text(f"#include <peekwarp.h>\n#include <peekwarp_driver.h>\n{text}")
    run(compiler, f"{flags} -Wall -Wextra -Werror -fsyntax-only -I{ROOT}/include check.c", status)


def test_the_headers_have_the_types_and_constants_of_the_code() -> None:
    assert len(STRUCTS) == RUST.count("#[repr(C)]") > 0
    text = "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims())
    check(text, "cc", "-std=c11")
    check(text.replace("uint32_t", "int32_t"), "cc", "-std=c11", 1)


def test_the_library_exports_what_the_headers_declare() -> None:
    headers = "".join(file.read_text() for file in (ROOT / "include").iterdir())
    declared = set(re.findall(r"^PW_API .*?(pw_\w+)\(", headers, re.MULTILINE))
    folder = run("pkg-config", "--variable=libdir peekwarp").stdout.strip()
    exported = run("nm", f"-D --defined-only --format=just-symbols {os.path.join(folder, 'libpeekwarp_c.so')}").stdout
    assert declared == set(exported.split()) == set(FUNCTIONS)


@pytest.mark.parametrize("flags", ["-std=c++14", "-std=c++17 -fno-exceptions"])
def test_older_cxx_takes_the_headers(flags: str) -> None:
    check('int main() { auto model = PW_MODEL(.name = "a"); return pw_main(0, 0, &model); }', "c++", f"{flags} -x c++")
