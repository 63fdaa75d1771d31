//! An ordered map that is as quick as a short vector while it is short, and cheap to clone when it is long.

use std::borrow::Borrow;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::Arc;

use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The front, or a leaf, is halved when it has more entries than this.
const MOST_ENTRIES: usize = 64;

/// Sorted, and never empty.
type Leaf<K, V> = Arc<Vec<(K, V)>>;

/// An ordered map whose clones share what neither has changed.
///
/// A clone copies at most 64 entries. The first write to another entry after that copies up to 64 beside
/// it, and a pointer for every 32 or so.
///
/// ```
/// let mut stock: peekwarp::toolkit::CowMap<u32, u32> = (0..10_000).map(|item| (item, 5)).collect();
/// let saved = stock.clone();
/// stock.insert(7000, 4);
/// assert_eq!((saved.get(&7000), stock.get(&7000)), (Some(&5), Some(&4)));
/// assert!(std::ptr::eq(saved.get(&9000).unwrap(), stock.get(&9000).unwrap()));
/// ```
#[derive(Clone)]
pub struct CowMap<K, V> {
    /// The least entries. They are its own, so that a short map counts no references.
    front: VecDeque<(K, V)>,
    /// `None` if there would be no leaf.
    leaves: Option<Arc<VecDeque<Leaf<K, V>>>>,
    len: usize,
}

impl<K, V> CowMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            front: VecDeque::new(),
            leaves: None,
            len: 0,
        }
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The entries, in order of key.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> {
        let shared = self
            .leaves
            .iter()
            .flat_map(|leaves| leaves.iter())
            .flat_map(|leaf| leaf.iter());
        self.front
            .iter()
            .chain(shared)
            .map(|(key, value)| (key, value))
    }

    /// The entry with the least key.
    #[inline]
    pub(super) fn first(&self) -> Option<(&K, &V)> {
        let in_leaves = || self.leaves.as_ref()?.front()?.first();
        let (key, value) = self.front.front().or_else(in_leaves)?;
        Some((key, value))
    }

    /// The entry with the least key above `key`.
    pub(super) fn first_after(&self, key: &K) -> Option<(&K, &V)>
    where
        K: Ord,
    {
        let is_not_after = |entry: &(K, V)| entry.0 <= *key;
        let in_leaves = || {
            let leaves = self
                .leaves
                .as_ref()?
                .range(self.leaf_of(key).unwrap_or(0)..);
            leaves
                .filter_map(|leaf| leaf.get(leaf.partition_point(is_not_after)))
                .next()
        };
        let in_front = self.front.get(self.front.partition_point(is_not_after));
        let (key, value) = in_front.or_else(in_leaves)?;
        Some((key, value))
    }

    /// The leaf in which `key` belongs, unless that is the front.
    #[inline]
    fn leaf_of<Q: Ord + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        let (leaves, is_not_after) = (self.leaves.as_ref()?, |leaf: &Leaf<K, V>| {
            leaf[0].0.borrow() <= key
        });
        match leaves.back() {
            Some(last) if is_not_after(last) => Some(leaves.len() - 1),
            _ => leaves.partition_point(is_not_after).checked_sub(1),
        }
    }

    /// The value under `key`.
    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let compare = |entry: &(K, V)| entry.0.borrow().cmp(key);
        match self.leaves.as_ref().zip(self.leaf_of(key)) {
            Some((leaves, leaf)) => {
                Some(&leaves[leaf][leaves[leaf].binary_search_by(compare).ok()?].1)
            }
            None => Some(&self.front[self.front.binary_search_by(compare).ok()?].1),
        }
    }
}

impl<K: Ord + Clone, V: Clone> CowMap<K, V> {
    fn leaves_mut(&mut self) -> &mut VecDeque<Leaf<K, V>> {
        Arc::make_mut(self.leaves.get_or_insert_default())
    }

    /// The value under `key`, for writing.
    pub fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let compare = |entry: &(K, V)| entry.0.borrow().cmp(key);
        let Some(leaf) = self.leaf_of(key) else {
            let index = self.front.binary_search_by(compare).ok()?;
            return Some(&mut self.front[index].1);
        };
        let leaf = &mut self.leaves_mut()[leaf];
        let index = leaf.binary_search_by(compare).ok()?;
        Some(&mut Arc::make_mut(leaf)[index].1)
    }

    /// Puts `value` under `key`, and gives the one that was there.
    #[inline]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        if self.leaves.is_none()
            && self.len < MOST_ENTRIES
            && self.front.back().is_none_or(|last| last.0 < key)
        {
            self.front.push_back((key, value));
            self.len += 1;
            return None;
        }
        self.insert_anywhere(key, value)
    }

    fn insert_anywhere(&mut self, key: K, value: V) -> Option<V> {
        let compare = |entry: &(K, V)| entry.0.cmp(&key);
        let (upper_half, position) = match self.leaf_of(&key) {
            Some(leaf) => {
                let entries = Arc::make_mut(&mut self.leaves_mut()[leaf]);
                match entries.binary_search_by(compare) {
                    Ok(index) => return Some(std::mem::replace(&mut entries[index].1, value)),
                    Err(index) => entries.insert(index, (key, value)),
                }
                (
                    (entries.len() > MOST_ENTRIES).then(|| entries.split_off(MOST_ENTRIES / 2)),
                    leaf + 1,
                )
            }
            None => {
                match self.front.binary_search_by(compare) {
                    Ok(index) => return Some(std::mem::replace(&mut self.front[index].1, value)),
                    Err(index) => self.front.insert(index, (key, value)),
                }
                (
                    (self.front.len() > MOST_ENTRIES)
                        .then(|| self.front.drain(MOST_ENTRIES / 2..).collect()),
                    0,
                )
            }
        };
        if let Some(entries) = upper_half {
            self.leaves_mut().insert(position, Arc::new(entries));
        }
        self.len += 1;
        None
    }

    /// Takes out the value under `key`.
    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let compare = |entry: &(K, V)| entry.0.borrow().cmp(key);
        let (_, value) = match self.leaf_of(key) {
            None => self
                .front
                .remove(self.front.binary_search_by(compare).ok()?)?,
            Some(leaf) => {
                let leaves = self.leaves_mut();
                let index = leaves[leaf].binary_search_by(compare).ok()?;
                let entry = Arc::make_mut(&mut leaves[leaf]).remove(index);
                if leaves[leaf].is_empty() {
                    leaves.remove(leaf);
                    self.leaves.take_if(|leaves| leaves.is_empty());
                }
                entry
            }
        };
        self.len -= 1;
        Some(value)
    }

    /// Takes out the entry with the least key.
    #[inline]
    pub fn pop_first(&mut self) -> Option<(K, V)> {
        if self.front.is_empty() && self.leaves.is_some() {
            self.refill();
        }
        let entry = self.front.pop_front()?;
        self.len -= 1;
        Some(entry)
    }

    #[cold]
    fn refill(&mut self) {
        let first = self.leaves_mut().pop_front();
        self.front
            .extend(first.into_iter().flat_map(Arc::unwrap_or_clone));
        self.leaves.take_if(|leaves| leaves.is_empty());
    }
}

impl<K, V> Default for CowMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Ord + Clone, V: Clone> FromIterator<(K, V)> for CowMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::new();
        entries
            .into_iter()
            .for_each(|(key, value)| _ = map.insert(key, value));
        map
    }
}

impl<K: PartialEq, V: PartialEq> PartialEq for CowMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for CowMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// As a `BTreeMap`.
impl<K: Serialize, V: Serialize> Serialize for CowMap<K, V> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(Some(self.len))?;
        self.iter()
            .try_for_each(|(key, value)| map.serialize_entry(key, value))?;
        map.end()
    }
}

impl<'de, K: Deserialize<'de> + Ord + Clone, V: Deserialize<'de> + Clone> Deserialize<'de>
    for CowMap<K, V>
{
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(BTreeMap::deserialize(from)?.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::rng::Rng;

    #[test]
    fn it_and_its_clones_behave_as_b_trees() {
        let (mut ours, mut theirs, mut rng) = (CowMap::new(), BTreeMap::new(), Rng::new(1, 0));
        let mut saved = Vec::new();
        for step in 0..40_000_u32 {
            // It grows and empties in turn.
            let (key, inserts) = (rng.below(2000), [8, 1][step as usize / 5000 % 2]);
            match rng.below(13) {
                choice if choice < inserts => {
                    assert_eq!(ours.insert(key, step), theirs.insert(key, step))
                }
                10 => assert_eq!(ours.pop_first(), theirs.pop_first()),
                11 => assert_eq!(
                    ours.get_mut(&key).map(std::mem::take),
                    theirs.get_mut(&key).map(std::mem::take)
                ),
                _ => {
                    let key = theirs.range(key..).next().map_or(key, |(key, _)| *key)
                        + u32::from(inserts > 1);
                    assert_eq!(ours.remove(&key), theirs.remove(&key));
                }
            }
            assert_eq!(
                (ours.len(), ours.get(&key)),
                (theirs.len(), theirs.get(&key))
            );
            assert_eq!(
                (ours.first(), ours.first_after(&key)),
                (theirs.first_key_value(), theirs.range(key + 1..).next())
            );
            saved.extend((step % 500 == 0).then(|| (ours.clone(), theirs.clone())));
        }
        assert!(saved.iter().any(|(ours, _)| ours.len() > 1000));
        for (ours, theirs) in saved {
            assert!(ours.iter().eq(&theirs));
            assert_eq!(crate::codec::round_trip(&ours).unwrap(), ours);
        }
    }
}
