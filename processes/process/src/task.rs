//! What is left to do within an event.

use crate::{ProcessId, Waiter};

/// Processes that wake each other may never let the queue become empty.
const MOST_TAKEN: usize = 1024;

/// It owns nothing, so that it is written straight into its queue.
#[derive(Clone, Copy)]
pub enum Task {
    /// Its frame is the first of those not yet started.
    Start(ProcessId),
    Wake(Waiter),
    Interrupt(ProcessId),
    Join(ProcessId, Waiter),
    CancelJoin(ProcessId, Waiter),
    Grant {
        resource: u32,
        server: u32,
        waiter: Waiter,
    },
    Preempt {
        resource: u32,
        waiter: Waiter,
    },
    Rerank {
        resource: u32,
        process: ProcessId,
        priority: u8,
        rank: f64,
    },
    /// It has changed, and has processes waiting.
    PollContainer(u32),
    PollStore(u32),
}

/// A queue that is nearly always short and soon empty. A `VecDeque` takes a call for each push.
#[derive(Default)]
pub struct Tasks {
    /// It is emptied when its last has been taken.
    all: Vec<Task>,
    taken: usize,
}

impl Tasks {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.all.len() - self.taken
    }

    #[inline(always)]
    pub fn push_back(&mut self, task: Task) {
        self.all.push(task);
    }

    pub fn extend(&mut self, tasks: impl Iterator<Item = Task>) {
        self.all.extend(tasks);
    }

    #[inline(always)]
    pub fn pop_front(&mut self) -> Option<Task> {
        let task = *self.all.get(self.taken)?;
        self.taken += 1;
        if self.taken == self.all.len() {
            self.all.clear();
            self.taken = 0;
        } else if self.taken > MOST_TAKEN && self.taken > self.len() {
            self.drop_taken();
        }
        Some(task)
    }

    #[cold]
    fn drop_taken(&mut self) {
        self.all.drain(..std::mem::take(&mut self.taken));
    }

    /// All but the first so many.
    #[inline]
    pub fn after(&self, count: usize) -> &[Task] {
        &self.all[self.taken + count..]
    }
}

#[cfg(test)]
#[test]
fn a_queue_that_is_never_empty_keeps_its_order_and_stays_small() {
    let mut tasks = Tasks::default();
    (0..2).for_each(|index| tasks.push_back(Task::PollStore(index)));
    for next in 0..10_000 {
        assert!(matches!(tasks.pop_front(), Some(Task::PollStore(index)) if index == next));
        tasks.push_back(Task::PollStore(next + 2));
        assert!(matches!(tasks.after(1), [Task::PollStore(index)] if *index == next + 2));
    }
    assert!(tasks.all.len() < 2 * MOST_TAKEN);
}
