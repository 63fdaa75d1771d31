//! `completions`: a script for a shell.

use clap::builder::PossibleValuesParser;
use clap::{Args, Command};
use clap_complete::Shell;

use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::terminal;

#[derive(Args)]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn main(self, command: Command, catalog: &Catalog) -> Result<(), Error> {
        // Only here: the real parser also takes a scenario's path.
        let names = PossibleValuesParser::new(catalog.names().into_iter().map(str::to_owned));
        let mut command = command.mut_subcommands(|subcommand| {
            subcommand.mut_args(
                |arg| match arg.get_id() == "model" && catalog.only().is_none() {
                    true => arg.value_parser(names.clone()),
                    false => arg,
                },
            )
        });
        let (name, mut script) = (command.get_name().to_owned(), Vec::new());
        clap_complete::generate(self.shell, &mut command, name, &mut script);
        terminal::print_listing(String::from_utf8_lossy(&script))
    }
}

pub fn describe(command: Command, program: &str) -> Command {
    command.after_help(format!(
        "Examples:\n  source <({program} completions bash)\n  {program} completions fish | source"
    ))
}
