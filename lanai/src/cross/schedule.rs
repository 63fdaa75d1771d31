//! Fills the delay slots of branches and loads.

use super::assembly::{Line, Statement};

/// How far an instruction is moved, at most.
const REACH: usize = 6;

pub(super) fn schedule(lines: Vec<Line>) -> Vec<Line> {
    separate_loads(fill_branch_slots(lines))
}

/// Replaces the `nop` after a branch with an earlier instruction, where one can wait.
fn fill_branch_slots(lines: Vec<Line>) -> Vec<Line> {
    let mut done: Vec<Line> = Vec::new();
    for line in lines {
        let in_slot = done
            .last()
            .and_then(Line::statement)
            .is_some_and(Statement::jumps);
        let line = match line {
            Line::Movable(nop) if in_slot => {
                Line::Fixed(take_postponable(&mut done).unwrap_or(nop))
            }
            line => line,
        };
        done.push(line);
    }
    done
}

/// Removes an instruction that can move past all those after it.
fn take_postponable(lines: &mut Vec<Line>) -> Option<Statement> {
    let block: Vec<_> = lines.iter().rev().map_while(movable).take(REACH).collect();
    // A load stays out of a slot, since either of two instructions could follow it there.
    let back = (1..block.len()).find(|&i| !block[i].is_load() && passes(block[i], &block[..i]))?;
    lines.remove(lines.len() - 1 - back).statement().cloned()
}

/// Puts an instruction between each load and a use of its register, which would see the old value.
fn separate_loads(mut lines: Vec<Line>) -> Vec<Line> {
    let mut at = 0;
    while at < lines.len() {
        if let Some(load) = lines[at]
            .statement()
            .filter(|statement| statement.is_load())
            && let Some(next) = lines[at + 1..].iter().find_map(Line::statement)
            && uses(next, load)
        {
            let block = lines[at + 1..]
                .iter()
                .map_while(movable)
                .take_while(|next| !next.jumps());
            let block: Vec<_> = block.take(REACH).collect();
            let ahead =
                (1..block.len()).find(|&i| !uses(block[i], load) && passes(block[i], &block[..i]));
            let filler = match ahead {
                Some(ahead) => lines.remove(at + 1 + ahead),
                None => Line::Fixed(Statement::parse("nop")),
            };
            lines.insert(at + 1, filler);
        }
        at += 1;
    }
    lines
}

fn movable(line: &Line) -> Option<&Statement> {
    match line {
        Line::Movable(statement) => Some(statement),
        _ => None,
    }
}

fn uses(statement: &Statement, load: &Statement) -> bool {
    (statement.reads() | statement.writes()) & load.result() != 0
}

fn passes(statement: &Statement, others: &[&Statement]) -> bool {
    others.iter().all(|other| statement.commutes_with(other))
}
