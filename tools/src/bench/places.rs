//! Made-up data for `epidemic` to read.

use std::error::Error;
use std::fmt::Write;
use std::path::Path;

pub const LINKS_EACH: u32 = 8;

/// Writes `places-N.csv` with `count` places, and `links-N.csv`.
pub fn write(folder: &Path, count: u32) -> Result<(), Box<dyn Error>> {
    let mut places = "name,population,first cases\n".to_owned();
    let mut links = "from,to,travel time,rate\n".to_owned();
    for place in 0..count {
        writeln!(places, "Town {place},{},1", 1000 + place)?;
        for step in 1..=LINKS_EACH {
            let to = (place + step.pow(3)) % count;
            writeln!(links, "Town {place},Town {to},1.5,0.25")?;
        }
    }
    std::fs::write(folder.join(format!("places-{count}.csv")), places)?;
    std::fs::write(folder.join(format!("links-{count}.csv")), links)?;
    Ok(())
}
