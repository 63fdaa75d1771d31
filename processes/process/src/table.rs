//! An object's processes, each in a slot.

use std::collections::VecDeque;
use std::sync::Arc;

use peekwarp::toolkit::CowQueue;
use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::ProcessModel;
use crate::frame::Saved;

/// So many slots are the table's own, so that a few processes count no references.
const FRONT: usize = u32::BITS as usize;
/// The others are shared with saved copies, in a tree with so many slots in a leaf and leaves in a branch.
const LEAF: usize = 16;
const BRANCH: usize = 128;

/// Names a process for as long as it stays in its object. It never names a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ProcessId {
    pub(crate) object: u32,
    pub(crate) slot: u32,
    /// It counts the object's processes from 1.
    pub(crate) serial: u64,
}

impl ProcessId {
    /// The object in which it lives.
    pub fn object(self) -> u32 {
        self.object
    }
}

/// Tells a wait or a call from the others of its slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Token(pub(crate) u32);

impl Token {
    pub const NONE: Self = Self(0);
}

/// A waiting process, as the customer of a resource, a container or a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(align(8))] // It is then stored and loaded as one word.
pub struct Waiter {
    pub(crate) slot: u32,
    pub(crate) token: Token,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Slot<M: ProcessModel> {
    pub frame: Option<Saved<M>>,
    pub control: Control<M::Event>,
}

/// What is kept for a process beside its frame.
#[derive(Clone, Serialize, Deserialize)]
pub struct Control<E> {
    /// 0 if there is no process.
    pub serial: u64,
    /// It outlasts the process, so that a late wake-up means nothing to the next one.
    pub last_token: Token,
    pub held: Vec<Held>,
    pub contacts: Option<Box<Contacts<E>>>,
}

/// What few processes have.
#[derive(Clone, Serialize, Deserialize)]
pub struct Contacts<E> {
    pub unread: VecDeque<E>,
    pub joiners: Vec<Waiter>,
}

/// A request that has been granted.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Held {
    pub resource: u32,
    pub server: u32,
    pub request: Token,
    /// The innermost call that has not returned since.
    pub call: Token,
    /// Whether that call is waiting. Code that runs meanwhile is in another branch of a race.
    pub is_call_waiting: bool,
}

impl<E> Control<E> {
    pub fn new() -> Self {
        Self {
            serial: 0,
            last_token: Token::NONE,
            held: Vec::new(),
            contacts: None,
        }
    }

    #[inline]
    pub fn next_token(&mut self) -> Token {
        self.last_token = Token(self.last_token.0.wrapping_add(1).max(1));
        self.last_token
    }

    pub fn contacts(&mut self) -> &mut Contacts<E> {
        self.contacts.get_or_insert_with(|| {
            Box::new(Contacts {
                unread: VecDeque::new(),
                joiners: Vec::new(),
            })
        })
    }
}

impl<M: ProcessModel> Slot<M> {
    fn empty() -> Self {
        Self {
            frame: None,
            control: Control::new(),
        }
    }
}

impl<M: ProcessModel> Clone for Slot<M> {
    fn clone(&self) -> Self {
        Self {
            frame: self.frame.clone(),
            control: self.control.clone(),
        }
    }
}

type Leaf<M> = Arc<[Slot<M>; LEAF]>;
type Branch<M> = Arc<[Leaf<M>; BRANCH]>;

/// A clone copies the front. The first write to another slot after that copies its leaf, its branch, and a pointer
/// for each branch.
pub struct Table<M: ProcessModel> {
    front: Vec<Slot<M>>,
    branches: Option<Arc<Vec<Branch<M>>>>,
    len: usize,
}

impl<M: ProcessModel> Table<M> {
    pub fn new() -> Self {
        Self {
            front: Vec::new(),
            branches: None,
            len: 0,
        }
    }

    pub fn get(&self, slot: u32) -> Option<&Slot<M>> {
        let Some(index) = (slot as usize).checked_sub(FRONT) else {
            return self.front.get(slot as usize);
        };
        let branch = self.branches.as_ref()?.get(index / LEAF / BRANCH)?;
        Some(&branch[index / LEAF % BRANCH][index % LEAF])
    }

    /// It makes the slot if there is none.
    #[inline(always)]
    pub fn get_mut(&mut self, slot: u32) -> &mut Slot<M> {
        match (slot as usize) < self.front.len() {
            true => &mut self.front[slot as usize],
            false => self.get_further(slot as usize),
        }
    }

    #[inline(never)]
    fn get_further(&mut self, slot: usize) -> &mut Slot<M> {
        self.len = self.len.max(slot + 1);
        if self.front.len() < FRONT {
            self.front.resize_with(self.len.min(FRONT), Slot::empty);
        }
        let Some(index) = slot.checked_sub(FRONT) else {
            return &mut self.front[slot];
        };
        let branches = Arc::make_mut(self.branches.get_or_insert_default());
        while branches.len() <= index / LEAF / BRANCH {
            let empty = Arc::new(std::array::from_fn(|_| Slot::empty()));
            branches.push(Arc::new(std::array::from_fn(|_| Arc::clone(&empty))));
        }
        let branch = Arc::make_mut(&mut branches[index / LEAF / BRANCH]);
        &mut Arc::make_mut(&mut branch[index / LEAF % BRANCH])[index % LEAF]
    }

    /// Whether the process is still here.
    pub fn has(&self, process: ProcessId) -> bool {
        let slot = self.get(process.slot);
        slot.is_some_and(|slot| slot.frame.is_some() && slot.control.serial == process.serial)
    }

    pub fn slots(&self) -> impl Iterator<Item = &Slot<M>> {
        (0..self.len as u32).filter_map(|slot| self.get(slot))
    }
}

impl<M: ProcessModel> Clone for Table<M> {
    fn clone(&self) -> Self {
        Self {
            front: self.front.clone(),
            branches: self.branches.clone(),
            len: self.len,
        }
    }
}

impl<M: ProcessModel> Serialize for Table<M> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut list = to.serialize_seq(Some(self.len))?;
        self.slots()
            .try_for_each(|slot| list.serialize_element(slot))?;
        list.end()
    }
}

impl<'de, M: ProcessModel> Deserialize<'de> for Table<M> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut table = Self::new();
        for (number, slot) in (0..).zip(Vec::deserialize(from)?) {
            *table.get_mut(number) = slot;
        }
        Ok(table)
    }
}

/// The slots that have no process. It is apart from the table, so that a running process can spawn another.
#[derive(Clone, Serialize, Deserialize)]
pub struct Vacancies {
    /// A bit for each slot of the front, which is filled first.
    front: u32,
    freed: Option<Box<CowQueue<u32>>>,
    never_used: u32,
    spawned: u64,
}

impl Vacancies {
    pub fn new() -> Self {
        Self {
            front: u32::MAX,
            freed: None,
            never_used: FRONT as u32,
            spawned: 0,
        }
    }

    #[inline]
    pub fn take(&mut self, object: u32) -> ProcessId {
        let slot = match self.front {
            0 => self.take_further(),
            free => {
                self.front &= free - 1;
                free.trailing_zeros()
            }
        };
        self.spawned += 1;
        ProcessId {
            object,
            slot,
            serial: self.spawned,
        }
    }

    fn take_further(&mut self) -> u32 {
        let freed = self.freed.as_mut().and_then(|freed| freed.pop_front());
        freed.unwrap_or_else(|| {
            self.never_used += 1;
            self.never_used - 1
        })
    }

    #[inline]
    pub fn free(&mut self, slot: u32) {
        match 1_u32.checked_shl(slot) {
            Some(bit) => self.front |= bit,
            None => self.free_further(slot),
        }
    }

    fn free_further(&mut self, slot: u32) {
        self.freed.get_or_insert_default().push_back(slot);
    }
}
