//! `verify`: whether a model's events repeat.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command, ValueHint};
use serde_json::json;

use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::flags::limits::duration;
use crate::cli::subject::{self, Subject};
use crate::cli::terminal::{self, count, short};
use crate::run::settings::Settings;
use crate::run::verification;
use crate::{Ended, Verified};

#[derive(Args)]
pub struct Verify {
    #[command(flatten)]
    subject: Subject,
    /// Run the events before this simulated time unchecked
    #[arg(
        long,
        value_name = "T",
        default_value_t = 0.0,
        hide_default_value = true
    )]
    from: f64,
    /// Start from the newest snapshot in this folder, as a branch does
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    snapshot: Option<PathBuf>,
    /// Check no further events after this long
    #[arg(long, value_name = "DURATION", value_parser = duration, default_value = "10s")]
    max_wall: Duration,
    /// Fail if one event runs for this long
    #[arg(long, value_name = "DURATION", value_parser = duration, default_value = "1m")]
    event_timeout: Duration,
    /// Print one JSON object instead of the summary
    #[arg(long)]
    json: bool,
}

impl Verify {
    pub fn main(self, catalog: &Catalog) -> Result<(), Error> {
        let (chosen, twins) = self
            .subject
            .choose_with_twins(catalog, verification::TWINS)?;
        let mut settings = match self.snapshot {
            Some(folder) => Settings::branched(&chosen.name, chosen.model.values(), folder)?,
            None => Settings::default(),
        };
        settings.verify_from = self.from;
        chosen.start.apply(&mut settings);
        settings.supervisor.max_wall = Some(self.max_wall);
        settings.supervisor.event_timeout = Some(self.event_timeout);
        let Verified {
            events,
            stops,
            from,
            time,
            ended,
            covered,
        } = verification::verify(chosen.model, twins, settings)?;
        if self.json {
            let object = json!({ "events": events, "stops": stops, "from": from, "time": time, "ended": ended, "covered": covered });
            return terminal::print(format_args!("{object}\n"));
        }
        let share = match covered {
            Some(1.0) => "the whole run".to_owned(),
            // Rounded down, so that no part passes for the whole.
            Some(share @ 0.001..) => {
                format!("only {:.1}% of the run", (1000.0 * share).floor() / 10.0)
            }
            Some(_) => "under 0.1% of the run".to_owned(),
            None => "only a part of a run that has no end".to_owned(),
        };
        let rest = match ended {
            Ended::MaxWall => {
                "Later events were not checked: a longer --max-wall, --from T or --snapshot DIR reaches them.\n"
            }
            _ => "",
        };
        terminal::print(format_args!(
            "{}: checked {share}, from time {} to {}.\nAll {} events there repeat, also after {} stops part-way.\n{rest}",
            chosen.name,
            short(from),
            short(time),
            count(events),
            count(stops)
        ))
    }
}

pub fn describe(command: Command, program: &str, catalog: &Catalog) -> Command {
    let model = catalog.model_in_examples();
    subject::describe(command, catalog).after_help(format!(
        "Runs each event, undoes it, stops it at its checks and runs it again. Names the first \
         event that does not repeat, and the likely cause.\n\n\
         Examples:\n  {program} verify{model}\n  {program} verify scenario.toml --max-wall 5m"
    ))
}
