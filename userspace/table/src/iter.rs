//! Iterators over a table's entries.

use core::{fmt, iter::FusedIterator};

use crate::graph::Entry;

/// A table's keys and their values, borrowed.
pub struct Iter<'a, K>(pub(crate) core::slice::Iter<'a, Entry<K>>);

/// A table's keys and their values, taken out of it.
pub struct IntoIter<K>(pub(crate) alloc::vec::IntoIter<Entry<K>>);

impl<'a, K> Iterator for Iter<'a, K> {
    type Item = (&'a K, u32);

    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.0.nth(n).map(|entry| (&entry.key, entry.word))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K> Iterator for IntoIter<K> {
    type Item = (K, u32);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|entry| (entry.key, entry.word))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K> ExactSizeIterator for Iter<'_, K> {}
impl<K> ExactSizeIterator for IntoIter<K> {}
impl<K> FusedIterator for Iter<'_, K> {}
impl<K> FusedIterator for IntoIter<K> {}

impl<K> Clone for Iter<'_, K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K> fmt::Debug for Iter<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("len", &self.len()).finish_non_exhaustive()
    }
}

impl<K> fmt::Debug for IntoIter<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntoIter").field("len", &self.len()).finish_non_exhaustive()
    }
}
