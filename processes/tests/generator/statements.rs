//! Statements. Every loop is bounded, and every value is noted or flows into one that is.

use crate::{Generator, Target};

impl Generator {
    pub fn statement(&mut self) -> String {
        let statement = match self.below(30) {
            0..=1 => "hold(1.0).await;".to_owned(),
            2..=3 => format!("env.note({});", self.number()),
            4 => format!("{} = echo({}).await?;", self.number(), self.number()),
            5..=6 => format!("{} = {};", self.number(), self.value()),
            7 => format!("{} ^= {};", self.number(), self.value()),
            8..=9 => {
                let value = self.value();
                format!("let mut {} = {value};", self.declare())
            }
            10..=13 => self.jump(),
            _ if !self.spend() => format!("env.note({});", self.number()),
            14 => format!("if {} {}", self.test(), self.plain_block(&[])),
            15 => format!(
                "if {} {} else if {} {} else {}",
                self.test(),
                self.plain_block(&[]),
                self.test(),
                self.plain_block(&[]),
                self.plain_block(&[])
            ),
            16 => {
                let (name, value) = (self.new_name(), self.value());
                format!(
                    "if let Some(mut {name}) = half({value}) && {name} % 4 > 0 {} else {}",
                    self.plain_block(&[&name]),
                    self.plain_block(&[])
                )
            }
            17 => self.choice(|_| "()".to_owned()),
            18..=21 => self.repetition(),
            22 => {
                let (value, otherwise) = (
                    self.value(),
                    self.block(&[], |this| format!("return Ok({});", this.number())),
                );
                format!(
                    "let Some(mut {}) = half({value} % 16 / 15) else {otherwise};",
                    self.declare()
                )
            }
            23 => {
                let (name, test) = (self.new_name(), self.test());
                let assign =
                    |this: &mut Self| this.block(&[], |this| format!("{name} = {};", this.value()));
                format!(
                    "let {name}; if {test} {} else {} hold(1.0).await; env.note({name});",
                    assign(self),
                    assign(self)
                )
            }
            24 => {
                let (text, width, number) = (self.new_name(), self.new_name(), self.number());
                format!(
                    "let mut {text} = {number}.to_string(); let {width} = 22; {} env.note(format!(\"{{{text}:>{width}$}}\")); drop({text}); {} {text} = Default::default(); env.note({text});",
                    self.plain_block(&[]),
                    self.plain_block(&[]),
                )
            }
            25 => {
                let (list, first, pushed) = (self.new_name(), self.number(), self.value());
                format!(
                    "let mut {list} = vec![{first}]; {list}.push({pushed}); match &{list}[..] {{ [one, _] if one % 2 == 0 => {{ env.note(one); {} }} _ => {{}} }} env.note({list});",
                    self.plain_block(&[]),
                )
            }
            // Only code on the far side of a wait says that these are not `i32`s.
            26 => {
                let name = self.new_name();
                format!(
                    "let mut {name} = 1; env.note(size_of_val(&{name})); {} {name} = 2_u8; env.note({name});",
                    self.plain_block(&[])
                )
            }
            27 => {
                let (name, test) = (self.new_name(), self.test());
                format!(
                    "let {name} = if {test} {} else {{ 2_u16 }}; env.note(size_of_val(&{name}));",
                    self.block(&[], |_| "1".to_owned())
                )
            }
            28 => {
                let number = self.number();
                format!(
                    "{{ let half = {number}; hold(1.0).await; env.note(half); }} env.note(half({number}));"
                )
            }
            _ => {
                let (label, block) = self.target(false, false, |this| this.plain_block(&[]));
                format!("{label}: {block}")
            }
        };
        statement + "\n"
    }

    /// A new name, or one that shadows another of the same block.
    fn declare(&mut self) -> String {
        match self.numbers[self.outer..].last().cloned() {
            Some(name) if self.below(3) == 0 => name,
            _ => {
                let name = self.new_name();
                self.numbers.push(name.clone());
                name
            }
        }
    }

    fn plain_block(&mut self, bound: &[&str]) -> String {
        self.block(bound, |_| String::new())
    }

    fn repetition(&mut self) -> String {
        let (name, kind, value) = (self.new_name(), self.below(5), self.value());
        let number = self.number();
        let bound: &[&str] = if kind < 4 { &[&name] } else { &[] };
        let (label, body) = self.target(true, false, |this| this.plain_block(bound));
        match kind {
            0 => format!("{label}: for mut {name} in 1..{value} % 4 {body}"),
            1 => format!("{label}: for mut {name} in 1..={value} % 3 {body}"),
            2 => format!(
                "{label}: for (mut {name}, _) in Vec::from([({value}, 'a'), ({number}, 'b')]) {body}"
            ),
            3 => format!(
                "let mut {name}s = vec![{number}]; {name}s.push({value}); {label}: while let Some(mut {name}) = {name}s.pop() {body}"
            ),
            _ => format!(
                "let mut {name} = {value} % 3; {label}: while echo({name}).await.is_ok() && {name} > 0 {{ {name} -= 1; {body} }}"
            ),
        }
    }

    fn jump(&mut self) -> String {
        let test = format!("{} % 3 == 0", self.number());
        if self.targets.is_empty() {
            return format!(
                "if {} % 32 == 0 {{ return Ok({}); }}",
                self.number(),
                self.value()
            );
        }
        let index = self.below(self.targets.len());
        let Target {
            mut label,
            is_loop,
            has_value,
        } = self.targets[index].clone();
        if is_loop && index + 1 == self.targets.len() && self.below(2) == 0 {
            label.clear();
        }
        match (is_loop && self.below(2) == 0, has_value) {
            (true, _) => format!(
                "if {test} {}",
                self.block(&[], |_| format!("continue {label};"))
            ),
            (false, true) => format!("if {test} {{ break {label} ({}); }}", self.value()),
            (false, false) => format!("if {test} {{ break {label}; }}"),
        }
    }
}
