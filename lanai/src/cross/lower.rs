//! Rewrites LLVM's assembly for a later Lanai into assembly that a LANai 4 can run.
//!
//! | LLVM's Lanai | for the LANai 4 |
//! | --- | --- |
//! | uses a loaded value at once | another instruction, or `nop`, comes between |
//! | returns by a load into `pc`, and calls by reading `pc` | both go through the register `rca` |
//! | selects, sets on a condition, predicates | a branch |
//! | takes r3 and r28 to r31 as general | r3 and r28 are renamed, and the rest are withheld |
//! | encodes a zero offset with P = Q = 0 | P is set |
//! | counts bits (`count_ones`, `leading_zeros`) | the build stops |

use super::BuildError;
use super::assembly::{Line, Statement};
use super::schedule::schedule;
use crate::instruction::CONDITIONS;

/// LLVM takes these two for general registers, and never allocates their replacements.
const RENAMED: [(&str, &str); 2] = [("r3", "rr1"), ("r28", "rr2")];
/// The mnemonics that both chips have, besides branches.
const SHARED: [&str; 14] = [
    "add", "addc", "sub", "subb", "and", "or", "xor", "sh", "sha", "mov", "ld", "uld", "st", "nop",
];
const PROLOGUE: [&str; 3] = ["st %fp, [--%sp]", "add %sp, 0x8, %fp", "sub %sp, 0x8, %sp"];
const EPILOGUE: [&str; 3] = ["ld -4[%fp], %pc", "add %fp, 0x0, %sp", "ld -8[%fp], %fp"];
const CALL: [&str; 2] = ["add %pc, 0x10, %rca", "st %rca, [--%sp]"];

/// Lowers a whole file, in which every delay slot of a branch holds `nop`.
pub(super) fn lower(assembly: &str) -> Result<String, BuildError> {
    let mut lowering = Lowering::default();
    let lines = parse(assembly);
    let is_function_start = |line: &Line| matches!(line, Line::Directive(text) if is_symbol(text));
    for function in lines.chunk_by(|_, next| !is_function_start(next)) {
        lowering.function(function)?;
    }
    Ok(schedule(lowering.lines)
        .iter()
        .map(Line::to_string)
        .collect())
}

fn is_symbol(text: &str) -> bool {
    text.ends_with(':') && !text.starts_with(['.', '\t'])
}

fn parse(assembly: &str) -> Vec<Line> {
    let mut inline = false;
    let mut lines = Vec::new();
    for raw in assembly.lines() {
        let text = raw.trim();
        let code = text.split('!').next().unwrap_or_default().trim();
        if matches!(text, "!APP" | "!NO_APP") {
            inline = text == "!APP";
        } else if text.starts_with('.') || text.ends_with(':') {
            lines.push(Line::Directive(raw.into()));
        } else if !code.is_empty() {
            let statement = Statement::parse(&rename(code));
            lines.push(if inline {
                Line::Fixed(statement)
            } else {
                Line::Movable(statement)
            });
        }
    }
    lines
}

fn rename(code: &str) -> String {
    let rename_word = |piece: &str| {
        let word = piece
            .split(|c: char| !c.is_ascii_alphanumeric())
            .next()
            .unwrap_or_default();
        let new = RENAMED
            .iter()
            .find(|(old, _)| *old == word)
            .map_or(word, |(_, new)| new);
        format!("{new}{}", &piece[word.len()..])
    };
    code.split('%')
        .map(rename_word)
        .collect::<Vec<_>>()
        .join("%")
}

fn starts_with(lines: &[Line], pattern: &[&str]) -> bool {
    let matches = |(line, text): (&Line, &&str)| line.statement().is_some_and(|s| s.is(text));
    lines.len() >= pattern.len() && lines.iter().zip(pattern).all(matches)
}

/// Whether a function leaves the stack alone, apart from making and dropping an empty frame.
fn needs_no_frame(mut lines: &[Line]) -> bool {
    while let [line, rest @ ..] = lines {
        if starts_with(lines, &PROLOGUE) || starts_with(lines, &EPILOGUE) {
            lines = &lines[3..];
            continue;
        }
        let text = line
            .statement()
            .map(Statement::to_string)
            .unwrap_or_default();
        if text.contains("%fp") || text.contains("%sp") {
            return false;
        }
        lines = rest;
    }
    true
}

fn opposite(condition: &str) -> Option<&'static str> {
    CONDITIONS
        .iter()
        .position(|name| *name == condition)
        .map(|code| CONDITIONS[code ^ 1])
}

#[derive(Default)]
struct Lowering {
    lines: Vec<Line>,
    labels: usize,
}

impl Lowering {
    fn function(&mut self, whole: &[Line]) -> Result<(), BuildError> {
        let refuse = |statement: &Statement, reason| {
            let label = whole[0].to_string();
            let function = format!(
                "{:#}",
                rustc_demangle::demangle(label.trim_end_matches([':', '\n']))
            );
            BuildError::Lower {
                function,
                instruction: statement.to_string(),
                reason,
            }
        };
        let frameless = needs_no_frame(whole);
        let mut lines = whole;
        while let [line, ..] = lines {
            let consumed = match lines {
                _ if frameless && starts_with(lines, &PROLOGUE) => PROLOGUE.len(),
                _ if starts_with(lines, &EPILOGUE) => {
                    self.leave(frameless);
                    EPILOGUE.len()
                }
                [_, _, Line::Movable(jump), _, ..]
                    if starts_with(lines, &CALL) && starts_with(&lines[3..], &["nop"]) =>
                {
                    // The two chips read `pc` differently, so name the return address.
                    let back = self.label();
                    self.movable(&format!("mov {back}, %rca"));
                    self.jump(&jump.to_string(), CALL[1]);
                    self.place(&back);
                    CALL.len() + 2
                }
                [Line::Movable(statement), rest @ ..] => {
                    if statement.jumps() && !starts_with(rest, &["nop"]) {
                        return Err(refuse(statement, "its delay slot is not empty"));
                    }
                    self.statement(statement)
                        .map_err(|reason| refuse(statement, reason))?;
                    1
                }
                _ => {
                    self.lines.push(line.clone());
                    1
                }
            };
            lines = &lines[consumed..];
        }
        Ok(())
    }

    /// Returns without a load into `pc`, which the LANai 4 forbids.
    fn leave(&mut self, frameless: bool) {
        if frameless {
            // It has called nothing, so `rca` still holds the address that the caller pushed.
            self.jump("mov %rca, %pc", "add %sp, 0x4, %sp");
        } else {
            self.movable("ld -4[%fp], %rca");
            self.movable("add %fp, 0x0, %sp");
            self.movable("ld -8[%fp], %fp");
            self.jump("mov %rca, %pc", "nop");
        }
    }

    fn statement(&mut self, statement: &Statement) -> Result<(), &'static str> {
        check(statement)?;
        let Statement { mnemonic, operands } = statement;
        let predicate = mnemonic
            .rsplit_once('.')
            .filter(|(_, suffix)| *suffix != "f");
        let predicate = predicate.and_then(|(op, when)| Some((op, when, opposite(when)?)));
        let set = mnemonic
            .strip_prefix('s')
            .filter(|condition| CONDITIONS[2..].contains(condition));
        match (predicate, set, &operands[..]) {
            (Some(("sel", when, unless)), _, [a, b, to]) => {
                // The delay slot always runs, so it must not overwrite the other input.
                let (when, a, b) = if to == b {
                    (unless, b, a)
                } else {
                    (when, a, b)
                };
                self.skip_if(when, &format!("mov {a}, {to}"), &format!("mov {b}, {to}"));
            }
            (_, Some(when), [to]) => {
                self.skip_if(when, &format!("mov 1, {to}"), &format!("mov 0, {to}"))
            }
            _ if !SHARED.contains(&statement.stem()) && !statement.is_branch() => {
                return Err("the LANai 4 has no such instruction");
            }
            (Some((op, _, unless)), ..) => {
                self.skip_if(unless, "nop", &format!("{op} {}", operands.join(", ")));
            }
            _ => self.lines.push(Line::Movable(statement.clone())),
        }
        Ok(())
    }

    /// Runs `always`, and then `otherwise` unless the condition holds.
    fn skip_if(&mut self, condition: &str, always: &str, otherwise: &str) {
        let end = self.label();
        self.jump(&format!("b{condition} {end}"), always);
        self.movable(otherwise);
        self.place(&end);
    }

    fn jump(&mut self, jump: &str, slot: &str) {
        self.movable(jump);
        self.lines.push(Line::Fixed(Statement::parse(slot)));
    }

    fn movable(&mut self, text: &str) {
        self.lines.push(Line::Movable(Statement::parse(text)));
    }

    fn label(&mut self) -> String {
        self.labels += 1;
        format!(".Llowered{}", self.labels)
    }

    fn place(&mut self, label: &str) {
        self.lines.push(Line::Directive(format!("{label}:")));
    }
}

/// Refuses what would assemble, and then do something else on the LANai 4.
fn check(statement: &Statement) -> Result<(), &'static str> {
    let offset = statement
        .operands
        .iter()
        .find_map(|o| o.split_once('[')?.0.parse::<i32>().ok());
    let part_word = statement.is_access() && statement.mnemonic.contains('.');
    if (statement.reads() | statement.writes()) >> 28 != 0 {
        Err("r29 to r31 are not general registers")
    } else if statement.reads() & 0b100 != 0 || statement.is_load() && statement.jumps() {
        Err("`pc` is used outside a call or a return")
    } else if statement.mnemonic.starts_with("subb.f") {
        Err("the zero flag would cover only the upper word")
    } else if part_word && offset.is_some_and(|offset| !(-512..512).contains(&offset)) {
        Err("the offset does not fit")
    } else if part_word
        && statement
            .operands
            .iter()
            .any(|operand| operand.contains(" sh"))
    {
        Err("an access through a shift would be a word wide")
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lowered(lines: &str) -> Result<String, BuildError> {
        let text = lower(&format!("f:\n{}", lines.replace(';', "\n")))?;
        Ok(text
            .lines()
            .skip(1)
            .map(str::trim)
            .collect::<Vec<_>>()
            .join("; "))
    }

    #[test]
    fn only_whole_register_names_are_replaced() {
        assert_eq!(lowered("ld 3[%r3], %r28").unwrap(), "ld 3[%rr1], %rr2");
        assert_eq!(
            lowered("!APP; mov %r31, %r3; !NO_APP").unwrap(),
            "mov %r31, %rr1"
        );
    }

    #[test]
    fn a_selection_keeps_an_input_that_is_also_its_result() {
        assert_eq!(
            lowered("sel.ult %r9, %r12, %r12").unwrap(),
            "buge .Llowered1; mov %r12, %r12; mov %r9, %r12; .Llowered1:"
        );
    }

    #[test]
    fn a_load_is_kept_from_its_use_even_across_a_label() {
        assert_eq!(
            lowered("ld 4[%r6], %r9; .L1:; add %r9, 0x1, %r7").unwrap(),
            "ld 4[%r6], %r9; nop; .L1:; add %r9, 0x1, %r7"
        );
    }

    #[test]
    fn a_delay_slot_takes_neither_the_comparison_nor_a_load() {
        assert_eq!(
            lowered("add %r6, 0x1, %r6; ld 4[%r7], %r9; sub.f %r7, 0x0, %r0; beq .L1; nop")
                .unwrap(),
            "ld 4[%r7], %r9; sub.f %r7, 0x0, %r0; beq .L1; add %r6, 0x1, %r6"
        );
    }

    #[test]
    fn what_has_no_equivalent_stops_the_build() {
        for line in [
            "popc %r6, %r9",
            "add %r29, 0x1, %r9",
            "subb.f %r6, %r7, %r0",
            "ld.b 600[%r6], %r9",
            "ld.b [%r6 sh %r7], %r9",
            "ld 0[%r6], %pc; nop",
            "bt .L1; add %r6, 0x1, %r6",
        ] {
            let message = lowered(line).unwrap_err().to_string();
            let first = line.split(';').next().unwrap();
            assert!(
                message.starts_with(&format!("cannot lower `{first}` in f: ")),
                "{message}"
            );
        }
    }
}
