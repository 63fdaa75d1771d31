//! A vector whose clones share what neither has changed.

use std::fmt;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

const BRANCH_BITS: u32 = 4;
const BRANCHES: usize = 1 << BRANCH_BITS;

/// A copy-on-write vector, which makes the saving of a large state incremental.
///
/// Cloning takes constant time. The first write to an element after a clone copies that element (or
/// up to 16 small ones beside it) and a few pointers; the rest stays shared.
///
/// ```
/// let mut cells: peekwarp::CowVec<Vec<u8>> = (0..1000).map(|_| vec![0; 4096]).collect();
/// let saved = cells.clone();
/// cells[7][0] = 1; // copies one cell
/// assert_eq!((saved[7][0], cells[7][0]), (0, 1));
/// assert!(std::ptr::eq(&saved[8], &cells[8]));
/// ```
#[derive(Clone)]
pub struct CowVec<T> {
    root: Node<T>,
    /// Levels of branches above the leaves.
    height: u32,
    len: usize,
}

#[derive(Clone)]
enum Node<T> {
    Branch(Arc<Vec<Node<T>>>),
    Leaf(Arc<Vec<T>>),
}

impl<T> Node<T> {
    fn empty(height: u32) -> Self {
        match height {
            0 => Self::Leaf(Arc::default()),
            _ => Self::Branch(Arc::default()),
        }
    }
}

impl<T> CowVec<T> {
    /// An element that is large, or may own heap memory, has a leaf to itself.
    const LEAF_BITS: u32 = if std::mem::needs_drop::<T>() || size_of::<T>() > 32 {
        0
    } else {
        4
    };

    /// An empty vector.
    pub fn new() -> Self {
        Self {
            root: Node::empty(0),
            height: 0,
            len: 0,
        }
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The element at `index`, if there is one.
    pub fn get(&self, index: usize) -> Option<&T> {
        (index < self.len).then(|| &self[index])
    }

    /// The elements in order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> + ExactSizeIterator {
        (0..self.len).map(|index| &self[index])
    }

    /// Which child of a branch that stands `height` above its children's leaves holds `index`.
    fn child(index: usize, height: u32) -> usize {
        (index >> (Self::LEAF_BITS + BRANCH_BITS * height)) % BRANCHES
    }

    fn in_leaf(index: usize) -> usize {
        index % (1 << Self::LEAF_BITS)
    }

    #[track_caller]
    fn check(&self, index: usize) {
        assert!(
            index < self.len,
            "index {index} is out of bounds: the length is {}",
            self.len
        );
    }
}

impl<T: Clone> CowVec<T> {
    /// The element at `index` for writing, if there is one.
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        (index < self.len).then(|| &mut self[index])
    }

    /// Appends an element.
    pub fn push(&mut self, element: T) {
        if self.len == 1 << (Self::LEAF_BITS + BRANCH_BITS * self.height) {
            self.root = Node::Branch(Arc::new(vec![self.root.clone()]));
            self.height += 1;
        }
        let leaf = self.leaf_mut(self.len);
        leaf.reserve_exact((1 << Self::LEAF_BITS) - leaf.len());
        leaf.push(element);
        self.len += 1;
    }

    /// Removes the last element and returns it.
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.leaf_mut(self.len).pop()
    }

    /// Unshares the path to `index`, and extends it if it is the first of its leaf.
    fn leaf_mut(&mut self, index: usize) -> &mut Vec<T> {
        let (mut node, mut height) = (&mut self.root, self.height);
        loop {
            match node {
                Node::Leaf(elements) => return Arc::make_mut(elements),
                Node::Branch(children) => {
                    height -= 1;
                    let (children, child) = (Arc::make_mut(children), Self::child(index, height));
                    if child == children.len() {
                        children.push(Node::empty(height));
                    }
                    node = &mut children[child];
                }
            }
        }
    }
}

impl<T> Index<usize> for CowVec<T> {
    type Output = T;

    #[track_caller]
    fn index(&self, index: usize) -> &T {
        self.check(index);
        let (mut node, mut height) = (&self.root, self.height);
        loop {
            match node {
                Node::Leaf(elements) => return &elements[Self::in_leaf(index)],
                Node::Branch(children) => {
                    height -= 1;
                    node = &children[Self::child(index, height)];
                }
            }
        }
    }
}

impl<T: Clone> IndexMut<usize> for CowVec<T> {
    #[track_caller]
    fn index_mut(&mut self, index: usize) -> &mut T {
        self.check(index);
        &mut self.leaf_mut(index)[Self::in_leaf(index)]
    }
}

impl<T> Default for CowVec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone> FromIterator<T> for CowVec<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut vector = Self::new();
        elements
            .into_iter()
            .for_each(|element| vector.push(element));
        vector
    }
}

impl<T: Clone> From<Vec<T>> for CowVec<T> {
    fn from(elements: Vec<T>) -> Self {
        elements.into_iter().collect()
    }
}

impl<T: PartialEq> PartialEq for CowVec<T> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<T: Eq> Eq for CowVec<T> {}

impl<T: fmt::Debug> fmt::Debug for CowVec<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

impl<T: Serialize> Serialize for CowVec<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de, T: Clone + Deserialize<'de>> Deserialize<'de> for CowVec<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::rng::Rng;

    fn behaves_as_a_vec<T: Clone + PartialEq + fmt::Debug>(make: fn(u32) -> T) {
        let mut rng = Rng::new(1, 0);
        let (mut ours, mut plain, mut clones) = (CowVec::new(), Vec::new(), Vec::new());
        for step in 0..5000 {
            match rng.below(8) {
                0 => assert_eq!(ours.pop(), plain.pop()),
                1..=4 => {
                    ours.push(make(step));
                    plain.push(make(step));
                }
                _ if plain.is_empty() => assert_eq!(ours.get(0), None),
                _ => {
                    let index = rng.below(plain.len() as u32) as usize;
                    (ours[index], plain[index]) = (make(step), make(step));
                }
            }
            if step % 97 == 0 {
                clones.push((ours.clone(), plain.clone()));
            }
        }
        for (ours, plain) in clones {
            assert!(ours.iter().eq(&plain));
        }
    }

    #[test]
    fn clones_keep_their_contents() {
        behaves_as_a_vec(|n| n);
        behaves_as_a_vec(|n| n.to_string());
    }
}
