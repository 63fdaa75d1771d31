//! Finds the locals that are needed after each wait, by going backwards through the program.

use std::collections::BTreeMap;

use syn::{Error, Result};

use crate::program::{Block, Code, Form, Label, Locals, Needed, Program, Step, Wait};

pub fn analyse(program: &mut Program) -> Result<()> {
    let [read, mentioned] = [false, true].map(|counts_assignments| {
        let mut analysis = Analysis {
            waits: &program.waits,
            counts_assignments,
            at_labels: BTreeMap::new(),
            at_waits: vec![Locals::new(); program.waits.len()],
        };
        let at_start = analysis.steps(&program.body, Locals::new());
        [vec![at_start], analysis.at_waits].concat()
    });
    let mut needed = read
        .into_iter()
        .zip(mentioned)
        .map(|(saved, mentioned)| Needed {
            assigned: &mentioned - &saved,
            saved,
        });
    program.at_start = needed.next().unwrap_or_default();
    for (wait, needed) in program.waits.iter_mut().zip(needed) {
        if let Some(&outer) = (&needed.saved | &needed.assigned)
            .intersection(&wait.shadowed)
            .next()
        {
            let name = &program.locals[outer].name;
            let why = format!(
                "another `{name}` hides the `{name}` that is needed after this wait: rename one of them"
            );
            return Err(Error::new(wait.place, why));
        }
        wait.needed = needed;
    }
    Ok(())
}

struct Analysis<'a> {
    waits: &'a [Wait],
    /// Whether a local is live if it is only going to be assigned.
    counts_assignments: bool,
    at_labels: BTreeMap<Label, Locals>,
    at_waits: Vec<Locals>,
}

/// Each method takes the locals that are live after its part, and gives those that are live before it.
impl Analysis<'_> {
    fn block(&mut self, block: &Block, after: Locals) -> Locals {
        let mut live = self.steps(block, after);
        live.retain(|id| !block.binds.contains(id));
        live
    }

    fn steps(&mut self, block: &Block, after: Locals) -> Locals {
        block
            .steps
            .iter()
            .rfold(after, |live, step| self.step(step, live))
    }

    fn step(&mut self, step: &Step, mut live: Locals) -> Locals {
        live.retain(|id| !step.binds().contains(id));
        match step {
            Step::Plain {
                code,
                assigns,
                diverges,
                ..
            } => {
                live.retain(|id| !diverges && Some(*id) != *assigns);
                live.extend(assigns.filter(|_| self.counts_assignments));
                self.code(code, live)
            }
            Step::Wait { number, .. } => {
                let wait = &self.waits[*number];
                let live = wait
                    .filters
                    .iter()
                    .fold(live, |live, filter| self.code(filter, live));
                self.at_waits[*number].clone_from(&live);
                self.code(&wait.subject, live)
            }
            Step::Compound { form, .. } => self.compound(form, live),
        }
    }

    fn compound(&mut self, form: &Form, after: Locals) -> Locals {
        match form {
            Form::Block { exit, body } => {
                self.at_labels.insert(*exit, after.clone());
                self.block(body, after)
            }
            Form::Loop { exit, repeat, body } => {
                self.at_labels.insert(*exit, after);
                let mut at_top = Locals::new();
                loop {
                    self.at_labels.insert(*repeat, at_top.clone());
                    let live = self.block(body, at_top.clone());
                    if live == at_top {
                        return live;
                    }
                    at_top = live;
                }
            }
            Form::If {
                condition,
                then,
                otherwise,
            } => {
                let live = &self.block(then, after.clone()) | &self.block(otherwise, after);
                self.code(condition, live)
            }
            Form::Match { subject, arms } => {
                let mut live = Locals::new();
                for arm in arms {
                    let in_body = self.block(&arm.body, after.clone());
                    live.extend(self.code(&arm.pattern, in_body));
                }
                self.code(subject, live)
            }
        }
    }

    fn code(&self, code: &Code, mut live: Locals) -> Locals {
        live.extend(&code.reads);
        live.extend(code.exits.iter().flat_map(|label| &self.at_labels[label]));
        live
    }
}
