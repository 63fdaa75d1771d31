//! `verify`: whether a model's events repeat.

use std::time::Duration;

use clap::{Args, Command};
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
        let mut settings = Settings::default();
        chosen.start.apply(&mut settings);
        settings.supervisor.max_wall = Some(self.max_wall);
        settings.supervisor.event_timeout = Some(self.event_timeout);
        let Verified {
            events,
            stops,
            time,
            ended,
        } = verification::verify(chosen.model, twins, settings)?;
        if self.json {
            let object = json!({ "events": events, "stops": stops, "time": time, "ended": ended });
            return terminal::print(format_args!("{object}\n"));
        }
        let rest = match ended {
            Ended::MaxWall => "Later events were not checked: a longer --max-wall goes further.\n",
            _ => "",
        };
        terminal::print(format_args!(
            "{}: all {} events up to time {} repeat, also after {} stops part-way.\n{rest}",
            chosen.name,
            count(events),
            short(time),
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
