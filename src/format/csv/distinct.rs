//! The distinct texts of one column in one chunk, so that each is judged and converted only once.

use std::hash::BuildHasher;

use arrow_array::StringArray;
use arrow_buffer::OffsetBuffer;
use hashbrown::HashTable;

use super::grid::{Grid, HEAD_BYTES, Span};

/// In order of first appearance. Cells that differ only in their padding give the same text twice.
#[derive(Default)]
pub struct Distinct {
    joined: String,
    ends: Vec<i32>,
}

impl Distinct {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Gives the new text's position.
    pub fn push(&mut self, text: &str) -> u32 {
        self.joined.push_str(text);
        self.ends.push(self.joined.len() as i32);
        self.ends.len() as u32 - 1
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        let starts = [0].iter().chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.joined[start as usize..end as usize])
    }

    pub fn bytes(&self) -> usize {
        self.joined.capacity() + size_of::<i32>() * self.ends.capacity()
    }

    pub fn into_array(mut self) -> StringArray {
        self.ends.insert(0, 0);
        StringArray::new(OffsetBuffer::new(self.ends.into()), self.joined.into_bytes().into(), None)
    }
}

/// The cells of one column that have been met, as they were written. One index serves column after column.
pub struct Index<'a> {
    grid: &'a Grid<'a>,
    entries: HashTable<Entry>,
    hasher: foldhash::fast::RandomState,
}

struct Entry {
    /// Most cells are no longer than this, and are told apart with no look at the text.
    head: u128,
    span: Span,
    position: u32,
}

impl<'a> Index<'a> {
    pub fn new(grid: &'a Grid<'a>) -> Self {
        Self { grid, entries: HashTable::with_capacity(grid.lines.len()), hasher: Default::default() }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// The position of the text of an earlier cell like this one.
    #[inline(always)]
    pub fn find(&self, span: Span) -> Option<u32> {
        let head = self.grid.head(span);
        let hash = hash(&self.hasher, self.grid, head, span);
        let is_alike = |entry: &Entry| entry.head == head && entry.span.len() == span.len();
        let found = if span.len() <= HEAD_BYTES {
            self.entries.find(hash, is_alike)
        } else {
            self.entries.find(hash, |entry| is_alike(entry) && self.grid.bytes(entry.span) == self.grid.bytes(span))
        };
        Some(found?.position)
    }

    /// Adds a cell that was not found, and gives the position of its text.
    pub fn add(&mut self, span: Span, texts: &mut Distinct) -> u32 {
        let position = texts.push(self.grid.cell(span));
        let entry = Entry { head: self.grid.head(span), span, position };
        let hash_of = |entry: &Entry| hash(&self.hasher, self.grid, entry.head, entry.span);
        self.entries.insert_unique(hash_of(&entry), entry, hash_of);
        position
    }
}

#[inline(always)]
fn hash(hasher: &impl BuildHasher, grid: &Grid<'_>, head: u128, span: Span) -> u64 {
    if span.len() <= HEAD_BYTES { hasher.hash_one(head) } else { hasher.hash_one(grid.bytes(span)) }
}
