//! Packed rows of which some are gone. The rest are still read where they lie, as shorter runs.

use bytes::Bytes;

use super::packed::{GAP, Row};
use super::runs::Run;
use crate::rows::time::Millis;

/// A run, and the number of its first row.
#[derive(Clone, Debug)]
pub struct Piece {
    pub first: u64,
    pub run: Run,
}

/// The rows of one record.
#[derive(Default)]
pub struct Pieces {
    /// Numbered from 0.
    pub list: Vec<Piece>,
    /// The rows and the gaps together.
    pub places: u64,
}

impl Pieces {
    /// Rows that come from a file are checked against the `bounds` of their vocabulary.
    pub fn read(bytes: &Bytes, bounds: Option<[usize; 2]>, arrival: Millis) -> Option<Self> {
        let words: &[u32] = if bytes.is_empty() { &[] } else { bytemuck::try_cast_slice(bytes).ok()? };
        let mut pieces = Self::default();
        let mut at = 0;
        while at < words.len() {
            let start = at;
            let mut rows = 0;
            while words.get(at).is_some_and(|&word| word != GAP) {
                let rest = &words[at..];
                at += bounds.map_or(Some(Row::at(rest)), |bounds| Row::checked(rest, bounds))?.word_count();
                rows += 1;
            }
            if rows == 0 {
                at += 1;
                pieces.places += 1;
                continue;
            }
            let run = Run::trusted(bytes.slice(size_of::<u32>() * start..size_of::<u32>() * at), rows, arrival);
            pieces.list.push(Piece { first: pieces.places, run });
            pieces.places += rows as u64;
        }
        Some(pieces)
    }
}

impl Piece {
    pub fn end(&self) -> u64 {
        self.first + self.run.len() as u64
    }

    /// Each row, after its number.
    pub fn rows(&self) -> impl Iterator<Item = (u64, Row<'_>)> {
        (self.first..).zip(self.run.iter().map(|(_, row)| row))
    }

    /// What is left without the rows whose numbers are `gone`, which are rising.
    pub fn without(self, gone: &[u64]) -> Vec<Self> {
        let gone = &gone[gone.partition_point(|&number| number < self.first)..];
        let mut gone = gone.iter().take_while(|&&number| number < self.end()).peekable();
        if gone.peek().is_none() {
            return vec![self];
        }
        let mut pieces = Vec::new();
        let mut first = self.first;
        let mut start = 0;
        let mut keep = |first: u64, end: u64, words: std::ops::Range<usize>| {
            if first < end {
                pieces.push(Self { first, run: self.run.part(words, (end - first) as usize) });
            }
        };
        for (number, (offset, row)) in (self.first..).zip(self.run.iter()) {
            if gone.next_if_eq(&&number).is_some() {
                keep(first, number, start..offset as usize);
                first = number + 1;
                start = offset as usize + row.word_count();
            }
        }
        keep(first, self.end(), start..self.run.bytes().len() / size_of::<u32>());
        pieces
    }

    /// Runs that follow each other, of which the first row has the number `first`.
    pub fn numbered(runs: impl IntoIterator<Item = Run>, mut first: u64) -> impl Iterator<Item = Self> {
        runs.into_iter().map(move |run| {
            let piece = Self { first, run };
            first = piece.end();
            piece
        })
    }
}

/// `runs`, whose first row has the number `first`, without the rows whose numbers are `gone`.
pub fn runs_without(runs: impl IntoIterator<Item = Run>, first: u64, gone: &[u64]) -> Vec<Run> {
    Piece::numbered(runs, first).flat_map(|piece| piece.without(gone)).map(|piece| piece.run).collect()
}
