//! Tells the other nodes of a command that has failed before it made its link.

use std::ffi::OsString;

use clap::{Args, Command, FromArgMatches};

use super::flags::nodes::Nodes;

/// The flags that say where the other nodes are. Each takes a value.
const FLAGS: [&str; 9] = [
    "--backend",
    "--nodes",
    "--peers",
    "--routes",
    "--rank",
    "--key-file",
    "--rendezvous",
    "--join-timeout",
    "--silence-timeout",
];
/// With these the process is no node, but starts runs.
const MANY_RUNS: [&str; 3] = ["--sweep", "--seeds", "--schedules"];

/// Does so if this process was to be a node, and its arguments say enough to reach the others.
pub fn tell_other_nodes(reason: &str) {
    if let Some(nodes) = nodes_in(super::program::arguments().skip(1)) {
        nodes.refuse(reason);
    }
}

/// Clap's message on one line, without its label, tips and usage.
pub fn cause_of(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines = text.trim_start_matches("error: ").lines().map(str::trim);
    let cause: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    cause.join(" ")
}

/// Reads only [`FLAGS`], since the error may be in any of the rest.
fn nodes_in(mut arguments: impl Iterator<Item = OsString>) -> Option<Nodes> {
    arguments
        .next()
        .filter(|subcommand| subcommand == "run" || subcommand == "resume")?;
    let mut kept = Vec::new();
    while let Some(argument) = arguments.next() {
        let text = argument.to_string_lossy();
        let flag = text.split_once('=').map_or(&*text, |(flag, _)| flag);
        if MANY_RUNS.contains(&flag) {
            return None;
        }
        if FLAGS.contains(&flag) {
            let value = (flag == text).then(|| arguments.next()).flatten();
            kept.push(argument);
            kept.extend(value);
        }
    }
    let command = Nodes::augment_args(Command::new("nodes").no_binary_name(true));
    Nodes::from_arg_matches(&command.try_get_matches_from(kept).ok()?).ok()
}
