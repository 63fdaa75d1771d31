//! Files that a run needs before it is timed.

use std::fmt::{self, Write};
use std::path::Path;

use super::contender::{Contender, Error};

const LINKS_EACH: u32 = 8;

#[derive(Clone, Debug)]
pub enum Input {
    /// Whatever this run writes.
    From(Box<Contender>),
    /// `places-N.csv` with this many places, and `links-N.csv`.
    Places(u32),
}

impl Input {
    pub fn make(&self, folder: &Path) -> Result<(), Error> {
        match *self {
            Self::From(ref run) => run.measure(folder).map(drop),
            Self::Places(count) => {
                let mut places = "name,population,first cases\n".to_owned();
                let mut links = "from,to,travel time,rate\n".to_owned();
                for place in 0..count {
                    writeln!(places, "Town {place},{},1", 1000 + place)?;
                    for step in 1..=LINKS_EACH {
                        writeln!(
                            links,
                            "Town {place},Town {},1.5,0.25",
                            (place + step.pow(3)) % count
                        )?;
                    }
                }
                std::fs::write(folder.join(format!("places-{count}.csv")), places)?;
                Ok(std::fs::write(
                    folder.join(format!("links-{count}.csv")),
                    links,
                )?)
            }
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::From(run) => write!(f, "after {run}"),
            Self::Places(count) => write!(f, "with {count} places of {LINKS_EACH} links"),
        }
    }
}
