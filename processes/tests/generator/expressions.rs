//! Expressions, any part of which may wait or change a local.

use crate::Generator;

impl Generator {
    /// Of the type `u64`.
    pub fn value(&mut self) -> String {
        match self.below(27) {
            0..=6 => self.number(),
            7 => format!("{}_u64", self.below(100)),
            8..=11 => format!("echo({}).await?", self.number()),
            _ if !self.spend() => self.number(),
            12 => format!("mix({}, {})", self.value(), self.value()),
            13 => format!("({} ^ {} >> 1)", self.value(), self.value()),
            14 => format!(
                "fickle({}).await.ok().unwrap_or({})",
                self.value(),
                self.value()
            ),
            15 => format!("({})", self.valued_block()),
            16 => format!(
                "(if {} {} else {})",
                self.test(),
                self.valued_block(),
                self.valued_block()
            ),
            17 => format!("({})", self.choice(Self::value)),
            18 => format!("({}, {}).{}", self.value(), self.value(), self.below(2)),
            19 => format!(
                "[{}, {}][({} % 2) as usize]",
                self.value(),
                self.value(),
                self.value()
            ),
            20 => format!(
                "(Pair {{ right: {}, left: {} }}).mixed({})",
                self.value(),
                self.value(),
                self.value()
            ),
            21 => format!("u64::from({})", self.test()),
            22 => {
                let (label, block) = self.target(false, true, Self::valued_block);
                format!("({label}: {block})")
            }
            23 => {
                let (turns, last) = (self.new_name(), self.number());
                let (label, body) =
                    self.target(true, true, |this| this.block(&[], |_| String::new()));
                format!(
                    "({{ let mut {turns} = 0; {label}: loop {{ {turns} += 1; if {turns} > 2 {{ break {last}; }} {body} }} }})"
                )
            }
            24 => {
                let name = self.number();
                format!("mix({name}, {{ {name} = !{name}; {} }})", self.value())
            }
            25 => {
                let (name, other) = (self.number(), self.number());
                format!(
                    "[1_u64, 2].iter().fold({}, |{name}, one| {{ return mix({name}, {other} ^ one); }})",
                    self.number()
                )
            }
            _ => match self.callee {
                Some(seed) => format!(
                    "program{seed}({}, {}).await.unwrap_or(9)",
                    self.value(),
                    self.number()
                ),
                None => format!("fickle({}).await?", self.value()),
            },
        }
    }

    /// Of the type `bool`.
    pub fn test(&mut self) -> String {
        match self.below(6) {
            0 if self.spend() => format!("({} && {})", self.test(), self.test()),
            1 if self.spend() => format!("({} || !{})", self.test(), self.test()),
            2 => format!("({} < {})", self.value(), self.value()),
            _ => format!("({} % 2 == 0)", self.value()),
        }
    }

    fn valued_block(&mut self) -> String {
        self.block(&[], Self::value)
    }

    /// A `match` with a guard, an or-pattern and bindings, whose arms each have that `end`.
    pub fn choice(&mut self, end: fn(&mut Self) -> String) -> String {
        let (subject, name, guard) = (self.value(), self.new_name(), self.number());
        format!(
            "match ({subject} % 5, {}) {{ (0, mut {name}) | (mut {name} @ 1, _) => {}, (2, mut {name}) if {name} > {guard} => {}, _ => {}, }}",
            self.number(),
            self.block(&[&name], end),
            self.block(&[&name], end),
            end(self),
        )
    }
}
