//! Packed rows wherever they lie: in a mapped segment, or in memory.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytemuck::cast_slice;
use bytes::Bytes;

use super::packed::{Row, RowHead};
use super::paging::{self, Access};
use crate::parallel;
use crate::rows::time::Millis;

/// Packed rows that arrived together. A clone shares their memory.
#[derive(Clone, Debug)]
pub struct Run {
    bytes: Bytes,
    rows: u32,
    is_mapped: bool,
    pub arrival: Millis,
}

struct Words(Vec<u32>);

impl AsRef<[u8]> for Words {
    fn as_ref(&self) -> &[u8] {
        cast_slice(&self.0)
    }
}

impl Run {
    /// Holds `rows` rows that [`crate::rows::pack`] wrote into `words`.
    pub fn in_memory(mut words: Vec<u32>, rows: usize, arrival: Millis) -> Self {
        words.shrink_to_fit();
        Self { is_mapped: false, ..Self::trusted(Bytes::from_owner(Words(words)), rows, arrival) }
    }

    /// Copies rows, into as few runs as their offsets allow.
    pub fn copies_of<'a>(rows: impl Iterator<Item = Row<'a>>) -> Vec<Self> {
        const RUN_WORDS: usize = 1 << 24;
        let mut runs = Vec::new();
        let mut words = Vec::new();
        let mut count = 0;
        let mut rows = rows.peekable();
        while let Some(row) = rows.next() {
            words.extend_from_slice(row.words());
            count += 1;
            if words.len() >= RUN_WORDS || rows.peek().is_none() {
                runs.push(Self::in_memory(std::mem::take(&mut words), std::mem::take(&mut count), 0));
            }
        }
        runs
    }

    /// Holds `rows` rows that this process packed, in memory aligned to four bytes.
    pub fn trusted(bytes: Bytes, rows: usize, arrival: Millis) -> Self {
        Self { bytes, rows: rows as u32, is_mapped: true, arrival }
    }

    /// The `rows` rows that lie in these of its words.
    pub(crate) fn part(&self, words: std::ops::Range<usize>, rows: usize) -> Self {
        let bytes = self.bytes.slice(size_of::<u32>() * words.start..size_of::<u32>() * words.end);
        Self { bytes, rows: rows as u32, ..*self }
    }

    /// A copy of `bytes` that starts at a multiple of four.
    pub fn aligned_copy(bytes: &[u8]) -> Bytes {
        let mut words = vec![0; bytes.len().div_ceil(4)];
        bytemuck::cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(bytes);
        Bytes::from_owner(Words(words)).slice(..bytes.len())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn len(&self) -> usize {
        self.rows as usize
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    #[inline(always)]
    fn words(&self) -> &[u32] {
        cast_slice(&self.bytes)
    }

    /// The row at an offset that [`Self::iter`] gave.
    pub fn row_at(&self, offset: u32) -> Row<'_> {
        Row::at(&self.words()[offset as usize..])
    }

    /// Each row, after its offset in words.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (u32, Row<'_>)> {
        let mut next = 0;
        let words = self.words();
        (0..self.rows).map(
            #[inline(always)]
            move |_| {
                let offset = next;
                let row = Row::at(&words[offset..]);
                next += row.word_count();
                (offset as u32, row)
            },
        )
    }
}

/// Rows that are trained on in place of some of a run's. The others are read where they lie.
#[derive(Default)]
pub struct Patches {
    /// The offsets of the rows that are replaced, rising.
    replaced: Vec<u32>,
    words: Vec<u32>,
}

impl Patches {
    pub fn replace(&mut self, offset: u32, head: RowHead, entries: &[(u32, f32)]) {
        let values: Vec<f32> = entries.iter().map(|&(_, value)| value).collect();
        head.write(entries.iter().map(|&(column, _)| column), &values, &mut self.words);
        self.replaced.push(offset);
    }
}

/// Set in the offset of a row that lies among its run's patches.
const PATCHED: u32 = 1 << 31;

struct PatchedRun {
    run: Run,
    patches: Option<Box<Patches>>,
}

impl PatchedRun {
    fn patch_bytes(&self) -> usize {
        let bytes = |all: &Patches| size_of_val(all) + size_of::<u32>() * (all.replaced.capacity() + all.words.len());
        self.patches.as_deref().map_or(0, bytes)
    }

    fn set_patches(&mut self, mut patches: Patches) {
        patches.words.shrink_to_fit();
        self.patches = (!patches.replaced.is_empty()).then(|| Box::new(patches));
    }

    #[inline]
    fn iter(&self) -> impl Iterator<Item = (u32, Row<'_>)> {
        let (mut replaced, words) = self.patches.as_ref().map_or((&[][..], &[][..]), |all| (&all.replaced, &all.words));
        let mut next = 0;
        self.run.iter().map(move |(offset, row)| {
            if replaced.first() != Some(&offset) {
                return (offset, row);
            }
            replaced = &replaced[1..];
            let patch = (next as u32 | PATCHED, Row::at(&words[next..]));
            next += patch.1.word_count();
            patch
        })
    }
}

/// Where a row lies in [`PackedRows`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RowRef {
    run: u32,
    offset: u32,
}

/// A row that has been found but not read, so that it can be prefetched first.
#[derive(Clone, Copy, Default)]
pub struct UnreadRow<'a>(&'a [u32]);

impl<'a> UnreadRow<'a> {
    /// The words from the row to the end of its run.
    #[inline(always)]
    pub fn words(self) -> &'a [u32] {
        self.0
    }

    #[inline(always)]
    pub fn read(self) -> Row<'a> {
        Row::at(self.0)
    }
}

/// Every row a learner can see, oldest first.
#[derive(Default)]
pub struct PackedRows {
    runs: VecDeque<PatchedRun>,
    /// The number of the oldest run. Numbers wrap, since a daemon may outlive 2^32 commits.
    first_run: u32,
    len: usize,
    run_bytes: usize,
    patch_bytes: usize,
    /// Whether the kernel was last told of [`Access::AtRandom`].
    is_random: AtomicBool,
}

impl PackedRows {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The size of the rows as they came.
    pub fn run_bytes(&self) -> usize {
        self.run_bytes
    }

    pub fn patch_bytes(&self) -> usize {
        self.patch_bytes
    }

    pub fn run_count(&self) -> usize {
        self.runs.len()
    }

    /// Says how all the rows are about to be read. It costs nothing unless that has changed.
    pub fn expect(&self, access: Access) {
        let is_random = access == Access::AtRandom;
        if self.is_random.swap(is_random, Relaxed) != is_random {
            paging::advise(self.runs_from(0).filter(|run| run.is_mapped).map(Run::bytes), access);
        }
    }

    pub fn push(&mut self, run: Run) {
        self.len += run.len();
        self.run_bytes += run.bytes.len();
        self.runs.push_back(PatchedRun { run, patches: None });
    }

    /// The runs as they came, but for the oldest `skipped_runs`.
    pub fn runs_from(&self, skipped_runs: usize) -> impl Iterator<Item = &Run> {
        self.runs.range(skipped_runs..).map(|patched| &patched.run)
    }

    /// Gives all runs but the oldest `skipped_runs` the patches that `make` returns for them, and collects what else
    /// it returns. A [`RowRef`] into one that had patches, or has now, is no longer of use.
    pub fn patch<T: Send>(&mut self, skipped_runs: usize, make: impl Fn(&Run) -> (Patches, T) + Sync) -> Vec<T> {
        let bytes =
            |runs: &VecDeque<PatchedRun>| runs.range(skipped_runs..).map(PatchedRun::patch_bytes).sum::<usize>();
        self.patch_bytes -= bytes(&self.runs);
        let runs: Vec<_> = self.runs.range_mut(skipped_runs..).collect();
        let patch = |patched: &mut PatchedRun| {
            let (patches, found) = make(&patched.run);
            patched.set_patches(patches);
            found
        };
        let found = parallel::map(runs, patch);
        self.patch_bytes += bytes(&self.runs);
        found
    }

    pub fn has_patches(&self) -> bool {
        self.patch_bytes > 0
    }

    /// Lets go of the oldest runs, as far as they lie within the oldest `rows` rows.
    pub fn drop_oldest(&mut self, mut rows: usize) {
        while let Some(oldest) = self.runs.front().filter(|patched| patched.run.len() <= rows) {
            let len = oldest.run.len();
            self.run_bytes -= oldest.run.bytes.len();
            self.patch_bytes -= oldest.patch_bytes();
            self.runs.pop_front();
            self.first_run = self.first_run.wrapping_add(1);
            self.len -= len;
            rows -= len;
        }
    }

    #[inline(always)]
    fn run(&self, at: RowRef) -> &PatchedRun {
        &self.runs[at.run.wrapping_sub(self.first_run) as usize]
    }

    #[inline(always)]
    pub fn find(&self, at: RowRef) -> UnreadRow<'_> {
        UnreadRow(match self.run(at) {
            PatchedRun { patches: Some(patches), .. } if at.offset >= PATCHED => {
                &patches.words[(at.offset - PATCHED) as usize..]
            }
            PatchedRun { run, .. } => &run.words()[at.offset as usize..],
        })
    }

    #[inline(always)]
    pub fn get(&self, at: RowRef) -> Row<'_> {
        self.find(at).read()
    }

    pub fn arrival(&self, at: RowRef) -> Millis {
        self.run(at).run.arrival
    }

    /// The rows of all runs but the oldest `skipped_runs`, as they are trained on.
    #[inline]
    pub fn iter_from(&self, skipped_runs: usize) -> impl Iterator<Item = (RowRef, Row<'_>)> {
        self.runs.range(skipped_runs..).zip(skipped_runs..).flat_map(move |(run, index)| {
            let number = self.first_run.wrapping_add(index as u32);
            run.iter().map(move |(offset, row)| (RowRef { run: number, offset }, row))
        })
    }
}
