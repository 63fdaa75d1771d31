//! A program's models and subcommands, and its `main`.

use std::fmt;
use std::process::ExitCode;

use clap::{ArgMatches, Command, FromArgMatches, Subcommand};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::catalog::{Catalog, Description, Entry};
use super::commands::{calibrate, compare, completions, gateway, models, resume, run, verify};
use super::error::Error;
use super::program::{self, Invocation};
use super::{refusal, terminal, usage};
use crate::Model;
use crate::run::calling_thread::CallingThread;

/// A command line for one or more models.
///
/// With one model, `run` takes no model's name.
///
/// ```no_run,standalone_crate
/// # use peekwarp::{Context, Model, Result};
/// # #[derive(Default, serde::Serialize, serde::Deserialize)]
/// # struct Clock;
/// # impl Model for Clock {
/// #     type State = ();
/// #     type Event = ();
/// #     fn objects(&self) -> u32 { 1 }
/// #     fn init(&self, cx: &mut Context<Self>) -> Result<()> { cx.send(0, 1.0, ()).map(drop) }
/// #     fn handle(&self, _: &mut (), _: &(), cx: &mut Context<Self>) -> Result<()> {
/// #         cx.emit("ticks", &cx.now())?;
/// #         self.init(cx)
/// #     }
/// # }
/// # type Calendar = Clock;
/// fn main() -> std::process::ExitCode {
///     peekwarp::cli::App::new("time").model::<Clock>().model::<Calendar>().main()
/// }
/// ```
#[must_use]
pub struct App {
    command: Command,
    catalog: Catalog,
    extensions: Vec<Extension>,
}

type Handler = Box<dyn FnOnce(&ArgMatches) -> Result<(), Error>>;

struct Extension {
    augment: fn(Command) -> Command,
    has: fn(&str) -> bool,
    run: Handler,
}

#[derive(Subcommand)]
enum Action {
    /// Run a simulation
    Run(Box<run::Run>),
    /// Go on with a run from the snapshots that --checkpoint kept
    Resume(Box<resume::Resume>),
    /// Measure speed-up and the gain from preemption, over several seeds
    Compare(Box<compare::Compare>),
    /// Measure the costs of a model on this machine, for the simulated cluster
    Calibrate(calibrate::Calibrate),
    /// Check that every event of a model can be undone and run again
    Verify(verify::Verify),
    /// List the models, with their parameters, units and defaults
    Models(models::Models),
    /// Carry a site's packets to and from the other sites of a run
    Gateway(gateway::Gateway),
    /// Print a script that completes commands in a shell
    #[command(display_order = 900)]
    Completions(completions::Completions),
}

impl App {
    /// A program of this name, with no models yet.
    pub fn new(name: &str) -> Self {
        let command = Command::new(name.to_owned())
            .version(concat!("(Peekwarp ", env!("CARGO_PKG_VERSION"), ")"))
            .subcommand_required(true)
            .arg_required_else_help(true)
            .max_term_width(100);
        Self {
            command,
            catalog: Catalog::default(),
            extensions: Vec::new(),
        }
    }

    /// The first line of the help.
    pub fn about(mut self, about: &str) -> Self {
        self.command = self.command.about(about.to_owned());
        self
    }

    /// What `--version` prints after the name.
    pub fn version(mut self, version: &str) -> Self {
        self.command = self.command.version(version.to_owned());
        self
    }

    /// Adds a model, under [`Model::name`].
    pub fn model<M: Model + Default + Serialize + DeserializeOwned>(mut self) -> Self {
        self.catalog.entries.push(Entry::of::<M>());
        self
    }

    /// Adds a model that is known only at run time. `make` builds it from the `defaults`, as `--set`, a scenario
    /// or a snapshot has changed them.
    ///
    /// The model must serialize as those parameters, and its [`own_name`](Model::own_name) must be that of the
    /// `description`.
    pub fn model_with<P: Serialize + DeserializeOwned + 'static, M: Model + Serialize>(
        mut self,
        description: Description,
        defaults: &P,
        make: impl Fn(P) -> crate::Result<M> + 'static,
    ) -> Self {
        let entry = Entry::made_by(description, defaults, make);
        self.catalog.entries.push(entry);
        self
    }

    /// Runs its models [on the calling thread](crate::Simulation::on_calling_thread). On one machine, each worker
    /// that a run would have had is then a node.
    pub fn on_calling_thread(mut self, thread: CallingThread) -> Self {
        self.catalog.calling_thread = Some(thread);
        self
    }

    /// Adds the subcommands of `S`, which derives `clap::Subcommand`.
    #[doc(hidden)]
    pub fn subcommands<S: Subcommand + 'static>(mut self, run: fn(S) -> Result<(), Error>) -> Self {
        self.extensions.push(Extension {
            augment: S::augment_subcommands,
            has: S::has_subcommand,
            run: Box::new(move |matches| run(S::from_arg_matches(matches).map_err(Error::input)?)),
        });
        self
    }

    /// Does what the process's arguments ask, and prints any error.
    pub fn main(self) -> ExitCode {
        self.main_as(Invocation::new(std::env::args_os())).into()
    }

    /// As [`main`](Self::main), for a program in another language. It gives the exit status.
    ///
    /// It takes over the process's signals, so the program should exit soon afterwards.
    pub fn main_as(self, invocation: Invocation) -> u8 {
        invocation.install();
        let command = self.command();
        let matches = match command.clone().try_get_matches_from(program::arguments()) {
            Ok(matches) => matches,
            Err(mut message) => {
                usage::add_tip(&mut message, &command, &self.catalog);
                // A reader may leave before the end of the help.
                let _ = message.print();
                if message.use_stderr() {
                    refusal::tell_other_nodes(&refusal::cause_of(&message));
                }
                return if message.use_stderr() { 2 } else { 0 };
            }
        };
        match self.dispatch(command, &matches) {
            Ok(()) => 0,
            Err(error) => {
                if !error.is_told {
                    terminal::say("error", &error);
                }
                if !error.is_shared {
                    refusal::tell_other_nodes(&error.message);
                }
                error.status()
            }
        }
    }

    fn command(&self) -> Command {
        let program = self.command.get_name();
        let command = Action::augment_subcommands(self.command.clone());
        let command = self
            .extensions
            .iter()
            .fold(command, |command, more| (more.augment)(command));
        command
            // An enum's doc comment would replace it.
            .about(self.command.get_about().cloned().unwrap_or_default())
            .after_help(format!(
                "{}\n\nExit status: 0 done, 1 the run failed, 2 bad usage or input.",
                run::examples(program, &self.catalog)
            ))
            .mut_subcommand("run", |command| {
                run::describe(command, program, &self.catalog)
            })
            .mut_subcommand("resume", |command| resume::describe(command, program))
            .mut_subcommand("gateway", |command| gateway::describe(command, program))
            .mut_subcommand("verify", |command| {
                verify::describe(command, program, &self.catalog)
            })
            .mut_subcommand("calibrate", |command| {
                calibrate::describe(command, program, &self.catalog)
            })
            .mut_subcommand("compare", |command| {
                compare::describe(command, program, &self.catalog)
            })
            .mut_subcommand("completions", |command| {
                completions::describe(command, program)
            })
            .mut_subcommands(usage::common_first)
    }

    fn dispatch(self, command: Command, matches: &ArgMatches) -> Result<(), Error> {
        let (name, flags) = matches.subcommand().unwrap_or(("", matches));
        if let Some(extension) = self.extensions.into_iter().find(|more| (more.has)(name)) {
            return (extension.run)(matches);
        }
        match Action::from_arg_matches(matches).map_err(Error::input)? {
            Action::Run(run) => run.main(&self.catalog, flags),
            Action::Resume(resume) => resume.main(&self.catalog, flags),
            Action::Compare(compare) => compare.main(&self.catalog, flags),
            Action::Calibrate(calibrate) => calibrate.main(&self.catalog),
            Action::Verify(verify) => verify.main(&self.catalog),
            Action::Models(models) => models.main(&self.catalog),
            Action::Gateway(gateway) => gateway.main(),
            Action::Completions(completions) => completions.main(command, &self.catalog),
        }
    }
}

impl fmt::Debug for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("App")
            .field(&self.command.get_name())
            .finish_non_exhaustive()
    }
}
