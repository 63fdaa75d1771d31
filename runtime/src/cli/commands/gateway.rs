//! `gateway`: carries one site's packets to and from the other sites, for one run.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command, ValueHint};
use peekwarp_driver::{Gateway as Listener, Options, Peers, Traffic};

use crate::cli::error::Error;
use crate::cli::flags::limits::duration;
use crate::cli::flags::nodes::read_key;
use crate::cli::terminal::{self, count};
use crate::run::settings::ClusterTimeouts;

#[derive(Args)]
pub struct Gateway {
    /// The run's peers file, with its sites and their gateways
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    peers: PathBuf,
    /// The site whose gateway this is
    #[arg(long, value_name = "NAME")]
    site: String,
    /// Its place among the site's gateways, from 0
    #[arg(
        long,
        value_name = "I",
        default_value_t = 0,
        allow_negative_numbers = true
    )]
    index: u32,
    /// The secret that the peers share [default: the variable PEEKWARP_KEY]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    key_file: Option<PathBuf>,
    /// How long to wait for the first node to start [default: 2m]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    join_timeout: Option<Duration>,
    /// Take a node for gone if it is silent for this long [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    silence_timeout: Option<Duration>,
    /// Print the counts as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn describe(command: Command, program: &str) -> Command {
    command.after_help(format!(
        "It ends by itself once the run's nodes have gone.\n\n\
         Examples:\n  {program} gateway --peers peers --site delft --key-file key\n  \
         {program} gateway --peers peers --site delft --index 1 --key-file key"
    ))
}

impl Gateway {
    pub fn main(self) -> Result<(), Error> {
        let key = read_key(self.key_file.as_deref())?;
        let listener = Listener::bind(&Peers::read(&self.peers)?, &self.site, self.index, &key)?;
        let usual = ClusterTimeouts::default();
        let options = Options::new()
            .start_patience(self.join_timeout.unwrap_or(usual.join))
            .patience(self.silence_timeout.unwrap_or(usual.silence));
        let traffic = listener.run(&options)?;
        terminal::print(match self.json {
            true => format!("{}\n", serde_json::json!(traffic)),
            false => summary(traffic),
        })
    }
}

fn summary(traffic: Traffic) -> String {
    format!(
        "forwarded {} packets in {} batches; pushed back {} times, dropped {} and refused {}\n",
        count(traffic.packets),
        count(traffic.batches),
        count(traffic.pushbacks),
        count(traffic.dropped),
        count(traffic.refused),
    )
}
