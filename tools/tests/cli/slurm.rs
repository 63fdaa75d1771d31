//! Tasks with the variables that Slurm sets. `.ci/slurm` runs the real thing.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::relay::signal;
use crate::support::{Running, digest, peekwarp, run, start, wait_for};

/// One of three tasks on one host.
fn task(folder: &Path, job: u32, rank: u32, arguments: &str) -> Running {
    task_of(&peekwarp(arguments), folder, job, rank)
}

pub fn task_of(command: &Command, folder: &Path, job: u32, rank: u32) -> Running {
    let mut shell = Command::new("sh");
    shell
        .args(["-c", "SLURM_TASK_PID=$$ exec \"$@\"", "sh"])
        .arg(command.get_program())
        .args(command.get_args())
        .current_dir(folder);
    let variables = [
        ("JOB_ID", job),
        ("PROCID", rank),
        ("STEP_NUM_TASKS", 3),
        ("STEP_NUM_NODES", 1),
        ("CPUS_PER_TASK", 1),
    ];
    shell.envs(variables.map(|(name, value)| (format!("SLURM_{name}"), value.to_string())));
    start(shell.env("SLURM_SUBMIT_DIR", folder))
}

#[test]
fn the_tasks_of_a_step_are_one_run_and_two_jobs_share_a_host() {
    let folder = tempfile::tempdir().unwrap();
    let model = |job| format!("run phold --end 5 --seed {job}");
    let jobs = [1, 2]
        .map(|job| [0, 1, 2].map(|rank| task(folder.path(), job, rank, &(model(job) + " --json"))));
    for (job, [first, second, third]) in (1..).zip(jobs) {
        let report = first.finish().json();
        assert_eq!(report["digest"], digest(&mut peekwarp(&model(job))));
        assert!(report["crossed"].as_u64() > Some(0));
        assert_eq!([second, third].map(|task| task.finish().text()), ["", ""]);
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn tasks_with_different_commands_each_run_alone() {
    let folder = tempfile::tempdir().unwrap();
    let start = |rank| {
        task(
            folder.path(),
            1,
            rank,
            &format!("run phold --end 1 --json --seed {rank}"),
        )
    };
    let seed = |task: Running| task.finish().json()["seed"].clone();
    // They do not wait for the third, nor it for them.
    assert_eq!([0, 1].map(start).map(seed), [0, 1]);
    assert_eq!(seed(start(2)), 2);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn a_task_that_never_comes_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let command = "run phold --end 1 --json --join-timeout 100ms";
    task(folder.path(), 1, 0, &format!("{command} --backend udp"))
        .finish()
        .fails(1, &["task 1 did not come", "--rendezvous"]);
    let alone = task(folder.path(), 1, 0, command).finish();
    assert!(alone.stderr.contains("this task runs alone"));
    assert_eq!(alone.json()["ended"], "end_time");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn tasks_that_are_cancelled_as_they_meet_leave_no_folder() {
    for name in ["TERM", "USR1"] {
        let folder = tempfile::tempdir().unwrap();
        let tasks = [0, 1].map(|rank| task(folder.path(), 1, rank, "run phold"));
        wait_for("both tasks' files", || {
            let files = fs::read_dir(folder.path().join(".peekwarp-1-0-0")).ok()?;
            let is_whole = |file: &fs::DirEntry| file.path().extension().is_none();
            (files.flatten().filter(is_whole).count() == 2).then_some(())
        });
        tasks.iter().for_each(|task| signal(task.child.id(), name));
        assert_eq!(tasks.map(|task| task.finish().status), [None, None]);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    }
}

#[test]
fn a_task_that_refuses_its_input_tells_the_others_why() {
    let folder = tempfile::tempdir().unwrap();
    // Only task 0 writes output.
    let command = "run phold --out /dev/null/out --join-timeout 1h --silence-timeout 1h";
    let [first, second, third] = [0, 1, 2].map(|rank| task(folder.path(), 1, rank, command));
    first.finish().fails(2, &["/dev/null/out"]);
    for task in [second, third] {
        task.finish().fails(1, &["node 0 gave up", "/dev/null/out"]);
    }
    let command = format!("{command} --sede 2");
    for task in [0, 1, 2].map(|rank| task(folder.path(), 2, rank, &command)) {
        task.finish().fails(2, &["--sede"]);
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn a_requeued_job_goes_on_from_its_snapshot() {
    for nodes in ["--workers 2", "--nodes 2"] {
        let folder = tempfile::tempdir().unwrap();
        let attempt = |restarts: &str, more: &str| {
            let mut command = peekwarp(&format!(
                "run phold --set objects=8 --trace --json {nodes} {more}"
            ));
            run(command
                .env("SLURM_RESTART_COUNT", restarts)
                .current_dir(&folder))
        };
        let kept = "--out out --checkpoint store";
        attempt("1", &format!("{kept} --end 5")).json();
        attempt("0", &format!("{kept} --end 10")).fails(2, &["holds another run"]);
        attempt("1", &format!("{kept} --end 10 --seed 2")).fails(2, &["its seed is 1"]);
        // A run that began anew would write over this.
        let trace = folder.path().join("out/trace.csv");
        fs::write(
            &trace,
            fs::read_to_string(&trace)
                .unwrap()
                .replacen("time", "TIME", 1),
        )
        .unwrap();
        let resumed = attempt("1", &format!("{kept} --end 10")).json();
        assert_eq!(
            resumed["digest"],
            attempt("0", "--out whole --end 10").json()["digest"]
        );
        let whole = fs::read_to_string(folder.path().join("whole/trace.csv")).unwrap();
        assert!(fs::read_to_string(trace).unwrap() == whole.replacen("time", "TIME", 1));
    }
}
