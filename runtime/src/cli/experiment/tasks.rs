//! The tasks of a Slurm step share an experiment. The first keeps its files, and sends runs to the others over
//! TCP whenever they have room.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::sync::mpsc::Sender;
use std::sync::{Mutex, PoisonError};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::connection::Connection;
use super::process::{POLL, Runner};
use super::queue::Queue;
use super::{Job, Measurement};
use crate::cli::error::{Error, Kind};
use crate::cli::slurm::{self, Plan, Step};

/// To connect, and then to say who it is.
const GREETING_TIME: Duration = Duration::from_secs(10);
const GREETING_LIMIT: u64 = 100;
const MESSAGE_LIMIT: u64 = 1 << 30;

pub type Results = Sender<(usize, Result<Measurement, Error>)>;

pub struct Tasks {
    pub step: Step,
    plan: Plan,
    /// The first task's.
    listener: Option<TcpListener>,
}

/// Jobs to run one after the other, with their indices.
#[derive(Serialize, Deserialize)]
struct Order {
    jobs: Vec<(usize, Job)>,
    /// How many orders a task has at once.
    at_once: usize,
}

#[derive(Serialize, Deserialize)]
struct Reply {
    index: usize,
    result: Result<Measurement, (Kind, String)>,
    ends_order: bool,
}

impl Tasks {
    /// `None` if this process is alone with its command.
    pub fn meet(rendezvous: Option<&Path>, timeout: Duration) -> Result<Option<Self>, Error> {
        let Some(step) = Step::current().filter(|step| step.is_task() || rendezvous.is_some())
        else {
            return Ok(None);
        };
        let (mut listener, mut address) = (None, String::new());
        if step.rank == 0 {
            let listen = || {
                let socket = TcpListener::bind((slurm::interfaces(), 0))?;
                socket.set_nonblocking(true)?;
                io::Result::Ok((slurm::address_of(socket.local_addr()?)?, Some(socket)))
            };
            (address, listener) = listen()
                .map_err(|why| Error::failed(format_args!("cannot open a TCP socket: {why}")))?;
        }
        let plan = step.meet(address, rendezvous, timeout, rendezvous.is_some())?;
        Ok(plan.map(|plan| Self {
            step,
            plan,
            listener,
        }))
    }

    pub fn is_first(&self) -> bool {
        self.listener.is_some()
    }

    /// Keeps each other task busy with so many orders `at_once`, until the queue is empty.
    pub fn share<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        queue: &'scope Queue,
        at_once: usize,
        runner: &'scope Runner,
        results: Results,
    ) {
        let Some(listener) = &self.listener else {
            return;
        };
        scope.spawn(move || {
            while !queue.is_empty() && !runner.is_stopped() {
                let Ok((stream, _)) = listener.accept() else {
                    thread::sleep(POLL);
                    continue;
                };
                let results = results.clone();
                scope.spawn(move || self.direct(&stream, queue, at_once, runner, &results));
            }
        });
    }

    /// Sends orders to one task. If that is lost, the runs that it had have failed.
    fn direct(
        &self,
        stream: &TcpStream,
        queue: &Queue,
        at_once: usize,
        runner: &Runner,
        results: &Results,
    ) -> io::Result<()> {
        let mut connection = Connection::new(stream, &self.plan.secret)?;
        let (mut receiver, since) = (connection.receiver(), Instant::now());
        let rank: u32 = receiver.receive(GREETING_LIMIT, || {
            since.elapsed() < GREETING_TIME && !queue.is_empty()
        })?;
        let (mut owed, mut orders) = (BTreeSet::new(), 0);
        let mut exchange = || loop {
            while orders < at_once
                && !runner.is_stopped()
                && let Some(indices) = queue.take()
            {
                owed.extend(indices.clone());
                orders += 1;
                let jobs = indices
                    .map(|index| (index, queue.jobs[index].clone()))
                    .collect();
                connection.send(&Order { jobs, at_once })?;
            }
            if orders == 0 {
                return io::Result::Ok(());
            }
            let reply: Reply = receiver.receive(MESSAGE_LIMIT, || !runner.is_stopped())?;
            if owed.remove(&reply.index) {
                orders -= usize::from(reply.ends_order);
                let result = reply
                    .result
                    .map_err(|(kind, message)| Error::new(kind, message));
                let _ = results.send((reply.index, result));
            }
        };
        exchange().inspect_err(|why| {
            for index in owed {
                let command = queue.jobs[index].command_line();
                let error =
                    Error::failed(format_args!("task {rank} has gone ({why})\nin: {command}"));
                let _ = results.send((index, Err(error)));
            }
        })
    }

    /// Does the first task's orders, until it has no more.
    pub fn serve(&self, runner: &Runner) {
        let first = &self.plan.peers[0];
        // One that refuses has ended already, and says for itself how.
        if let Err(why) = self.obey(first, runner)
            && why.kind() != ErrorKind::ConnectionRefused
        {
            let warning = format_args!(
                "this task does no runs, since it cannot reach task 0 at {first}: {why}"
            );
            runner.bar.say("warning", warning);
        }
    }

    fn obey(&self, first: &str, runner: &Runner) -> io::Result<()> {
        let mut stream = Err(ErrorKind::NotFound.into());
        for address in first.to_socket_addrs()? {
            stream = stream.or_else(|_| TcpStream::connect_timeout(&address, GREETING_TIME));
        }
        let stream = stream?;
        let connection = Connection::new(&stream, &self.plan.secret)?;
        let (mut receiver, connection) = (connection.receiver(), Mutex::new(connection));
        let sender = || connection.lock().unwrap_or_else(PoisonError::into_inner);
        // If either fails, so does the next read.
        let _ = sender().send(&self.step.rank);
        let fulfil = &|Order { jobs, at_once }| {
            for (done, (index, job)) in (1..).zip(&jobs) {
                let result = runner.run(job, at_once * self.step.on_host());
                if runner.is_stopped() {
                    return;
                }
                let _ = sender().send(&Reply {
                    index: *index,
                    result: result.map_err(|error| (error.kind, error.message)),
                    ends_order: done == jobs.len(),
                });
            }
        };
        thread::scope(|scope| {
            while let Ok(order) = receiver.receive(MESSAGE_LIMIT, || !runner.is_stopped()) {
                scope.spawn(move || fulfil(order));
            }
            runner.stop();
        });
        Ok(())
    }
}
