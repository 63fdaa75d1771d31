//! What a node's threads share while they run windows: the blocks, the calendars, and how far they have come.
//!
//! In a [`Step`] each block is claimed by one thread. A thread that finds no more to claim hands the messages that
//! may be due next to their blocks, and the last to do so plans the next step. So no step waits for a thread that has
//! no block, and a block that is never finished holds the node, and GVT, at its step.
//!
//! Mutexes guard all data, and none is held while a handler runs. The atomics only count, so they are `Relaxed`.

use std::sync::atomic::Ordering::Relaxed;
#[cfg(not(loom))]
use std::sync::{Mutex, MutexGuard, atomic::AtomicU64};
use std::sync::{PoisonError, TryLockError};

use crossbeam_utils::CachePadded;
#[cfg(loom)]
use loom::sync::{Mutex, MutexGuard, atomic::AtomicU64};

use super::calendar::{Calendar, Chunk, Row};
use super::grid::{Grid, NO_WINDOW, Window};
use super::homes::Homes;
use super::progress::{Limits, Progress, Standing, Step};
use crate::control::protocol::WindowPlan;
use crate::event::message::Message;
use crate::event::order::Key;
use crate::event::queue::FarSet;
use crate::model::object::Object;

/// A lock is held for less time than a thread takes to fall asleep.
const SPINS: u32 = if cfg!(loom) { 0 } else { 2000 };

/// A thread that has not dropped so many events is held up, and gets no more.
const MOST_SPENT: usize = 1 << 16;

pub struct Node<S, E> {
    pub homes: Homes,
    /// It changes whenever a waiting thread should look at the progress again.
    version: CachePadded<AtomicU64>,
    shared: CachePadded<Mutex<Shared<E>>>,
    pub(super) slots: Vec<CachePadded<Slot<S, E>>>,
    /// One for each thread, which takes it while it has blocks. The last has what comes from other nodes.
    pub(super) calendars: Vec<CachePadded<Mutex<Calendar<E>>>>,
    /// By thread, events that it has sent and that others have run.
    spent: Vec<CachePadded<Mutex<Vec<E>>>>,
}

struct Shared<E> {
    progress: Progress,
    /// For other nodes, in order of sending.
    outgoing: Vec<Message<E>>,
}

pub(super) struct Slot<S, E> {
    /// Twice the number of the last step in which it was claimed, and 1 more if that was by its own thread.
    claim: AtomicU64,
    pub contents: Mutex<Contents<S, E>>,
}

pub(super) struct Contents<S, E> {
    /// It is empty while a thread has it.
    pub block: Block<S, E>,
    pub deliveries: Vec<Delivery<E>>,
}

/// Objects that one thread runs at a time.
pub struct Block<S, E> {
    pub objects: Vec<Object<S>>,
    /// The messages for them that no calendar has.
    pub far: FarSet<E>,
}

impl<S, E> Default for Block<S, E> {
    fn default() -> Self {
        Self {
            objects: Vec::new(),
            far: FarSet::default(),
        }
    }
}

/// A chunk on its way from a calendar to its block.
pub struct Delivery<E> {
    pub chunk: Chunk<E>,
    pub row: Row,
    /// The calendar's thread.
    pub from: u32,
    /// It was made in this step or after it, and is not for it.
    step: u64,
}

/// How far a thread has come in claiming a step's blocks: first its own, and then each other thread's from the end.
#[derive(Default)]
pub struct Claims {
    /// The number of threads whose blocks it is through with, and the blocks that it has tried since.
    threads: u32,
    blocks: usize,
}

/// What a thread has done in a step.
pub struct Finished<E> {
    pub blocks: usize,
    /// The earliest message that is left in them.
    pub earliest: Key,
    pub outgoing: Vec<Message<E>>,
    /// Room for a row's chunks.
    chunks: Vec<(usize, Chunk<E>)>,
}

impl<E> Default for Finished<E> {
    fn default() -> Self {
        Self {
            blocks: 0,
            earliest: Key::NEVER,
            outgoing: Vec::new(),
            chunks: Vec::new(),
        }
    }
}

/// After a panic the run fails, and nothing that is read then matters.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    for _ in 0..SPINS {
        match mutex.try_lock() {
            Ok(guard) => return guard,
            Err(TryLockError::WouldBlock) => std::hint::spin_loop(),
            Err(TryLockError::Poisoned(_)) => break,
        }
    }
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<S, E> Node<S, E> {
    /// No step begins until each of the `workers` has [joined](Self::join). Nothing from `bound` on may run yet.
    pub fn new(homes: Homes, plan: WindowPlan, workers: u32, cut: Key, bound: Key) -> Self {
        let grid = Grid::new(plan.width);
        let progress = Progress::new(plan, workers, homes.blocks(), cut, bound);
        let slot = |_| Slot {
            claim: AtomicU64::new(1),
            contents: Mutex::new(Contents {
                block: Block::default(),
                deliveries: Vec::new(),
            }),
        };
        let calendar = |_| Mutex::new(Calendar::new(grid, progress.step().window, homes.blocks()));
        Self {
            slots: (0..homes.blocks()).map(slot).map(Into::into).collect(),
            calendars: (0..=workers).map(calendar).map(Into::into).collect(),
            spent: (0..workers)
                .map(|_| Mutex::new(Vec::new()).into())
                .collect(),
            homes,
            version: AtomicU64::new(0).into(),
            shared: Mutex::new(Shared {
                progress,
                outgoing: Vec::new(),
            })
            .into(),
        }
    }

    pub fn version(&self) -> u64 {
        self.version.load(Relaxed)
    }

    /// Only under the lock.
    fn announce(&self) {
        self.version.store(self.version() + 1, Relaxed);
    }

    /// Begins the next step, if it is time for that and the `limits` allow it.
    pub fn look(&self, limits: &Limits) -> Standing {
        self.go_on(&mut lock(&self.shared).progress, limits, &mut Vec::new())
    }

    fn go_on(
        &self,
        progress: &mut Progress,
        limits: &Limits,
        chunks: &mut Vec<(usize, Chunk<E>)>,
    ) -> Standing {
        let last = progress.step().number;
        if let Some(Step { window, .. }) = progress.begin_step(limits) {
            // No thread has its calendar between two steps.
            for (from, next) in progress.calendars_due() {
                let mut calendar = lock(&self.calendars[from as usize]);
                self.deliver(&mut calendar, Row::Window(window), from, last, chunks);
                calendar.advance_to(window);
                *next = calendar.next_window();
            }
            self.announce();
        }
        progress.standing(self.version())
    }

    fn deliver(
        &self,
        calendar: &mut Calendar<E>,
        row: Row,
        from: u32,
        step: u64,
        chunks: &mut Vec<(usize, Chunk<E>)>,
    ) {
        calendar.take_row(row, chunks);
        chunks.sort_unstable_by_key(|(block, _)| *block);
        for run in chunks.chunk_by_mut(|one, other| one.0 == other.0) {
            let deliveries = &mut lock(&self.slots[run[0].0].contents).deliveries;
            deliveries.extend(run.iter_mut().map(|(_, chunk)| Delivery {
                chunk: std::mem::take(chunk),
                row,
                from,
                step,
            }));
        }
        chunks.clear();
    }

    /// The next block that this thread is to run in the `step`.
    pub fn claim(&self, step: &Step, port: u32, claims: &mut Claims) -> Option<usize> {
        while claims.threads < step.threads {
            let (is_own, owner) = (claims.threads == 0, (port + claims.threads) % step.threads);
            let first = |thread: u32| self.slots.len() * thread as usize / step.threads as usize;
            let mut blocks = first(owner)..first(owner + 1);
            let block = match is_own {
                true => blocks.nth(claims.blocks),
                false => blocks.nth_back(claims.blocks),
            };
            claims.blocks += 1;
            let ours = 2 * step.number + u64::from(is_own);
            let take = |claim| (claim < 2 * step.number).then_some(ours);
            match block.map(|block| self.slots[block].claim.fetch_update(Relaxed, Relaxed, take)) {
                Some(Ok(_)) => return block,
                // Another that is not its thread has it, so those before it may be free.
                Some(Err(claim)) if !is_own && claim == ours => {}
                _ => (claims.threads, claims.blocks) = (claims.threads + 1, 0),
            }
        }
        None
    }

    /// Exchanges a thread's calendar with `other`, when it has claimed its first block.
    pub fn take_calendar(&self, step: &Step, port: u32, other: &mut Calendar<E>) {
        std::mem::swap(&mut *lock(&self.calendars[port as usize]), other);
        other.advance_to(step.window);
    }

    /// Moves a claimed block to `block`, and what has come for this step to `deliveries`. If nothing is due, it leaves
    /// them, and gives the block's earliest message.
    pub fn take_block(
        &self,
        step: &Step,
        number: usize,
        block: &mut Block<S, E>,
        deliveries: &mut Vec<Delivery<E>>,
    ) -> Result<(), Key> {
        let contents = &mut *lock(&self.slots[number].contents);
        let is_due = |delivery: &mut Delivery<E>| {
            delivery.step < step.number
                && !matches!(delivery.row, Row::Window(window) if window > step.window)
        };
        deliveries.extend(contents.deliveries.extract_if(.., is_due));
        if deliveries.is_empty() && contents.block.far.earliest() >= step.bound {
            return Err(contents.block.far.earliest());
        }
        std::mem::swap(&mut contents.block, block);
        Ok(())
    }

    pub fn put_block(&self, number: usize, block: &mut Block<S, E>) {
        std::mem::swap(&mut lock(&self.slots[number].contents).block, block);
    }

    /// Ends a thread's part in the `step`, and takes its calendar back.
    pub fn leave(
        &self,
        step: &Step,
        port: u32,
        calendar: &mut Calendar<E>,
        finished: &mut Finished<E>,
        limits: &Limits,
    ) -> Standing {
        let (chunks, following) = (&mut finished.chunks, step.window + 1);
        // It is most likely to be due next, and each thread can do this for itself.
        let has_following = step.is_whole && calendar.next_window() == following;
        let rows = [Row::Present, Row::Far].into_iter();
        for row in rows.chain(has_following.then_some(Row::Window(following))) {
            self.deliver(calendar, row, port, step.number, chunks);
        }
        let earliest = std::mem::replace(&mut finished.earliest, Key::NEVER);
        let (earliest, next) = (
            earliest.min(calendar.take_earliest_outside()),
            calendar.next_window(),
        );
        std::mem::swap(&mut *lock(&self.calendars[port as usize]), calendar);

        let Shared { progress, outgoing } = &mut *lock(&self.shared);
        let has_outgoing = !finished.outgoing.is_empty();
        outgoing.append(&mut finished.outgoing);
        progress.note_calendar(port, next, earliest);
        progress.note_delivered(if has_following { following } else { NO_WINDOW });
        if progress.finish(std::mem::take(&mut finished.blocks)) || has_outgoing {
            self.announce();
        }
        self.go_on(progress, limits, chunks)
    }

    /// Files messages for this node's objects in a calendar that no thread has, and gives what the progress must
    /// know of that: its next window, and its earliest message outside the ring.
    fn file(
        &self,
        from: u32,
        step: &Step,
        messages: impl Iterator<Item = Message<E>>,
    ) -> (Window, Key) {
        let calendar = &mut *lock(&self.calendars[from as usize]);
        calendar.advance_to(step.window);
        for mut message in messages {
            let index = self.homes.index_of(message.target);
            let block = self
                .homes
                .block_of(index)
                .expect("its target is on this node");
            let row = calendar.row_of(&message.key);
            calendar.push(row, block, index, &mut message);
        }
        for row in [Row::Present, Row::Far] {
            self.deliver(calendar, row, from, step.number, &mut Vec::new());
        }
        (calendar.next_window(), calendar.take_earliest_outside())
    }

    /// Takes in a worker's objects, and their pending messages from before `withheld`.
    pub fn join(
        &self,
        port: u32,
        mut objects: Vec<Object<S>>,
        messages: impl Iterator<Item = Message<E>>,
        withheld: Key,
    ) {
        for block in self.homes.blocks_of(port).rev() {
            // From the end, so that no more than one block's are held twice.
            let own = match objects.len() - self.homes.indices_of(block).len() {
                0 => std::mem::take(&mut objects),
                rest => objects.split_off(rest),
            };
            objects.shrink_to_fit();
            lock(&self.slots[block].contents).block.objects = own;
        }
        let step = lock(&self.shared).progress.step();
        let (next, earliest) = self.file(port, &step, messages);
        let progress = &mut lock(&self.shared).progress;
        progress.note_calendar(port, next, earliest);
        progress.note_withheld(port, withheld);
        progress.finish(1);
        self.announce();
    }

    /// Takes in messages from other nodes.
    pub fn receive(&self, messages: impl Iterator<Item = Message<E>>) {
        // Under this lock no step begins, so the calendar's window stays the present one.
        let progress = &mut lock(&self.shared).progress;
        let from = self.spent.len() as u32;
        let (next, earliest) = self.file(from, &progress.step(), messages);
        progress.note_calendar(from, next, earliest);
        self.announce();
    }

    /// A worker has passed on its messages from before `withheld`.
    pub fn set_withheld(&self, port: u32, withheld: Key) {
        let progress = &mut lock(&self.shared).progress;
        progress.note_withheld(port, withheld);
        self.announce();
    }

    /// Passes the messages for other nodes to `send`, and gives the earliest that is left.
    pub fn take_outgoing(&self, send: impl FnMut(Message<E>)) -> Key {
        let Shared { progress, outgoing } = &mut *lock(&self.shared);
        outgoing.drain(..).for_each(send);
        progress.standing(self.version()).earliest
    }

    /// The other nodes will send nothing from before `bound`.
    pub fn set_bound(&self, bound: Key) {
        let progress = &mut lock(&self.shared).progress;
        progress.set_bound(bound);
        self.announce();
    }

    /// Leaves events that have run for the thread that made them to drop. The allocator is then much faster.
    pub fn send_home(&self, port: usize, events: &mut Vec<E>) {
        let mut spent = lock(&self.spent[port]);
        if spent.len() < MOST_SPENT {
            spent.append(events);
        }
        drop(spent);
        events.clear();
    }

    /// Exchanges the events that wait for this thread to drop them with `empty`.
    pub fn take_spent(&self, port: u32, empty: &mut Vec<E>) {
        std::mem::swap(&mut *lock(&self.spent[port as usize]), empty);
    }
}
