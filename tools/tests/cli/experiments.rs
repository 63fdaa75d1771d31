//! What sweeps, `--seeds` and `compare` share: their inputs, their program, their end, and Slurm's tasks.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::slurm::task_of;
use crate::support::relay::{is_gone, signal};
use crate::support::{example, start, wait_for};

const KINDS: [&str; 3] = [
    "run s.toml --seeds 1..6",
    "run s.toml --seeds 1..3 --sweep input=a,b",
    "compare s.toml --seeds 1..2",
];

/// A folder with a scenario of the fixture's `gated`.
struct Project(TempDir);

impl Project {
    fn new() -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        fs::create_dir(project.0.path().join("tmp")).unwrap();
        project.write_inputs("old");
        project
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn write_inputs(&self, text: &str) {
        let scenario = format!("model = 'gated'\n[parameters]\ninput = 'a'\nlabel = '{text}'");
        self.write("s.toml", &scenario);
        self.write("a", text);
        self.write("b", text);
    }

    /// With so many workers that only one run fits at a time.
    fn prepare<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let cores = std::thread::available_parallelism().unwrap();
        command.args(["--json", "--workers", &cores.to_string()]);
        command
            .current_dir(&self.0)
            .env("TMPDIR", self.0.path().join("tmp"))
    }

    /// The process and the Slurm task of each run that has begun.
    fn runs(&self) -> Vec<(u32, String)> {
        let run = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let process = name
                .strip_prefix("started-")?
                .split('-')
                .next()?
                .parse()
                .ok()?;
            Some((process, fs::read_to_string(entry.path()).ok()?))
        };
        fs::read_dir(&self.0)
            .unwrap()
            .flatten()
            .filter_map(run)
            .collect()
    }

    fn wait_for_runs(&self, count: usize) -> Vec<(u32, String)> {
        wait_for("runs to begin", || {
            Some(self.runs()).filter(|runs| runs.len() >= count)
        })
    }

    fn has_temporary_files(&self) -> bool {
        fs::read_dir(self.0.path().join("tmp")).unwrap().count() > 0
    }
}

#[test]
fn all_runs_have_the_inputs_and_the_program_of_the_start() {
    for kind in KINDS {
        let (project, fixture) = (Project::new(), example("fixture", ""));
        // Beside the original, since a link cannot be to another file system.
        let beside = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let program = beside.path().join("fixture");
        if fs::hard_link(fixture.get_program(), &program).is_err() {
            let copy = Command::new("cp")
                .arg(fixture.get_program())
                .arg(&program)
                .status();
            assert!(copy.unwrap().success());
        }
        let running = start(project.prepare(Command::new(&program).args(kind.split(' '))));
        project.wait_for_runs(1);
        project.write_inputs("new");
        fs::remove_file(&program).unwrap();
        fs::write(&program, "half built").unwrap();
        project.write("gate", "");
        let finished = running.finish();
        assert_eq!(finished.stderr.matches("the gate may be shut").count(), 1);
        let printed = finished.json().to_string();
        assert_eq!(project.runs().len(), 6);
        // A comparison fails if its runs differ.
        assert!(
            kind.starts_with("compare") || printed.matches("old old").count() == 6,
            "{printed}"
        );
        assert!(!project.has_temporary_files());
    }
}

#[test]
fn runs_end_with_their_experiment() {
    for (kind, name) in KINDS.into_iter().zip(["KILL", "HUP", "KILL"]) {
        let project = Project::new();
        let running = start(project.prepare(&mut example("fixture", kind)));
        let (run, _) = project.wait_for_runs(1)[0];
        signal(running.child.id(), name);
        wait_for("the run to end", || is_gone(run).then_some(()));
        assert!(!project.has_temporary_files());
    }
}

#[test]
fn the_tasks_of_a_step_share_the_runs() {
    for (kind, busy) in KINDS.into_iter().zip([3, 3, 2]) {
        let project = Project::new();
        let command = example("fixture", &format!("{kind} --json --out out"));
        let [first, second, third] =
            [0, 1, 2].map(|rank| task_of(&command, project.0.path(), 1, rank));
        project.wait_for_runs(busy);
        project.write("gate", "");
        assert!(first.finish().json().is_object());
        assert_eq!([second, third].map(|task| task.finish().text()), ["", ""]);
        let mut tasks: Vec<_> = project.runs().into_iter().map(|(_, task)| task).collect();
        assert_eq!(tasks.len(), 6);
        tasks.sort();
        tasks.dedup();
        assert_eq!(tasks.len(), busy);
    }
}

#[test]
fn a_lost_task_is_named_and_the_others_do_the_rest() {
    let project = Project::new();
    let command = example("fixture", &format!("{} --out out", KINDS[1]));
    let [first, second, third] = [0, 1, 2].map(|rank| task_of(&command, project.0.path(), 1, rank));
    project.wait_for_runs(3);
    signal(third.child.id(), "KILL");
    wait_for("its run to end", || {
        project
            .runs()
            .iter()
            .any(|(run, _)| is_gone(*run))
            .then_some(())
    });
    project.write("gate", "");
    let first = first.finish();
    assert_eq!(first.status, Some(1));
    for words in ["task 2 has gone", "1 of 6 runs failed"] {
        assert!(first.stderr.contains(words), "{}", first.stderr);
    }
    assert_eq!(second.finish().text(), "");
}
