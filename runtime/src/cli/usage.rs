//! Makes clap's help and errors fit a newcomer.

use clap::Command;
use clap::error::{ContextKind, ContextValue, ErrorKind};

use super::catalog::Catalog;
use super::commands::models::Listing;

/// The sections of the help that few runs need, in the order in which they close it.
const RARE: [&str; 3] = ["Across hosts", "Simulated cluster", "Myrinet"];

/// Puts the common flags first. Clap lists sections by their first flags, and an edit moves a flag
/// to the end.
pub fn common_first(command: Command) -> Command {
    RARE.into_iter().fold(command, |command, section| {
        let flags: Vec<_> = command
            .get_arguments()
            .filter(|arg| arg.get_help_heading() == Some(section))
            .map(|arg| arg.get_id().clone())
            .collect();
        flags
            .iter()
            .fold(command, |command, id| command.mut_arg(id, |arg| arg))
    })
}

/// Where it is plain what an unknown flag was meant to do, says that instead of a like spelling.
pub fn add_tip(error: &mut clap::Error, program: &Command, catalog: &Catalog) {
    let tip = match (error.kind(), error.get(ContextKind::InvalidArg)) {
        (ErrorKind::UnknownArgument, Some(ContextValue::String(flag))) => flag
            .strip_prefix("--")
            .and_then(|name| tip(name, program, catalog)),
        _ => None,
    };
    if let Some(tip) = tip {
        error.remove(ContextKind::SuggestedArg);
        error.remove(ContextKind::Usage);
        let tips = ContextValue::StyledStrs(vec![tip.into()]);
        error.insert(ContextKind::Suggested, tips);
    }
}

fn tip(name: &str, program: &Command, catalog: &Catalog) -> Option<String> {
    let mut flags = program.find_subcommand("run")?.get_arguments();
    if flags.any(|arg| arg.get_long() == Some(name)) {
        let program = program.get_name();
        return Some(format!("it is a flag of '{program} run'"));
    }
    let key = name.replace('-', "_");
    let mut parameters = catalog
        .entries
        .iter()
        .flat_map(Listing::of)
        .flat_map(|listing| listing.parameters);
    if parameters.any(|row| row.name == key) {
        return Some(format!("a model's parameter is set by '--set {key}=VALUE'"));
    }
    matches!(name, "threads" | "cores" | "jobs")
        .then(|| "the number of threads is set by '--workers N'".to_owned())
}
