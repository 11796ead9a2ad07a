//! Which earlier text a file goes on from, whatever its name or inode.
//!
//! A lineage is a text that only grows. It is found by its first row, and its position is the last line stored. Before
//! any line is stored, its **claim** is saved, which tells it from another text with the same first row.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::source::contract::{Sink, SinkError};
use crate::source::failure::Failure;
use crate::source::released::positions as released;
use crate::source::state::State;
use crate::store::{SourceId, SourceKind};

/// A claim keeps this much of a digest, as those of store format 2 do. Its milestones have whole ones.
const DIGEST_BITS: u32 = 24;
/// A text that is shorter than this is replaced with no warning.
const NOTABLE_BYTES: u64 = 128;
/// Two texts may have this many first lines in common by chance.
const CHANCE_LINES: u64 = 32;
const SCAN_BYTES: u64 = 256 << 10;

/// The start of a text.
#[derive(Clone, Default)]
pub struct Extent {
    pub bytes: u64,
    pub lines: u64,
    hasher: Xxh3,
    milestones: Vec<u64>,
}

impl Extent {
    /// Takes in the next bytes.
    pub fn extend(&mut self, mut text: &[u8]) {
        let lines = self.lines + memchr::memchr_iter(b'\n', text).count() as u64;
        self.bytes += text.len() as u64;
        loop {
            let next = 2 << self.milestones.len();
            let end = (next <= lines).then(|| memchr::memchr_iter(b'\n', text).nth((next - self.lines - 1) as usize));
            let Some(end) = end.flatten() else { break };
            self.hasher.update(&text[..=end]);
            text = &text[end + 1..];
            self.lines = next;
            self.milestones.push(self.hasher.digest());
        }
        self.hasher.update(text);
        self.lines = lines;
    }

    fn digest(&self) -> u32 {
        (self.hasher.digest() >> (u64::BITS - DIGEST_BITS)) as u32
    }
}

/// A lineage's text so far.
#[derive(PartialEq, Serialize, Deserialize)]
struct Claim {
    bytes: u64,
    digest: u32,
    /// The digests of its first 2, 4, 8 and so on lines, by which a shorter file is recognised.
    milestones: Vec<u64>,
}

impl State for Claim {}

impl Claim {
    fn of(lineage: SourceId, sink: &dyn Sink) -> Result<Self, SinkError> {
        let unsaved =
            || released::claim(lineage, sink).map(|(bytes, digest)| Self { bytes, digest, milestones: Vec::new() });
        Self::load(lineage, sink)?.map_or_else(unsaved, Ok)
    }
}

pub struct Lineage {
    pub stream: SourceId,
    claim: Claim,
}

/// The text that a path had last.
#[derive(Serialize, Deserialize)]
pub struct LastText {
    bytes: u64,
}

impl State for LastText {}

impl LastText {
    fn source(path: &Path) -> SourceId {
        SourceId::of_path(path).child("texts")
    }

    pub fn at(path: &Path, sink: &dyn Sink) -> Result<Self, SinkError> {
        let source = Self::source(path);
        Self::load(source, sink)?.map_or_else(|| released::text_length(source, sink).map(|bytes| Self { bytes }), Ok)
    }

    /// A log that has been rotated is short when it is first seen, and a table that has been saved again is not.
    pub fn may_be_repeated_in(&self, bytes: u64) -> bool {
        self.bytes >= NOTABLE_BYTES && 2 * bytes >= self.bytes
    }
}

pub enum Kinship {
    /// The file starts with all of this lineage, which may be a new one.
    Continues(Lineage),
    /// It starts with at least this many lines of a lineage, and then differs. The new one passes over them.
    Departs(Lineage, u64),
    /// As far as can be told, it is the start of a lineage and no more.
    Behind,
}

enum Likeness {
    Whole,
    Start,
    Lines(u64),
}

impl Lineage {
    /// `head` is the file up to the end of its first row, and whatever else decides its rows.
    pub fn find(file: &File, head: &[u8], sink: &dyn Sink) -> Result<Kinship, Failure> {
        let family = SourceId::named(SourceKind::File, head);
        let mut is_behind = false;
        let mut shared_lines = 0;
        let mut number = 0;
        let unused = loop {
            let stream = family.child(format!("text {number}"));
            let lineage = Self { stream, claim: Claim::of(stream, sink)? };
            if lineage.is_new() {
                break lineage;
            }
            match lineage.likeness(file, sink)? {
                Likeness::Whole => return Ok(Kinship::Continues(lineage)),
                Likeness::Start => is_behind = true,
                Likeness::Lines(lines) => shared_lines = shared_lines.max(lines.min(sink.position(stream)?)),
            }
            number += 1;
        };
        Ok(match shared_lines {
            _ if is_behind => Kinship::Behind,
            ..CHANCE_LINES => Kinship::Continues(unused),
            _ => Kinship::Departs(unused, shared_lines),
        })
    }

    fn likeness(&self, file: &File, sink: &dyn Sink) -> Result<Likeness, Failure> {
        let length = self.claim.bytes;
        let mut extent = Extent::default();
        let mut shared_lines = 0;
        let mut buffer = vec![0; SCAN_BYTES.min(length) as usize];
        while extent.bytes < length {
            let wanted = SCAN_BYTES.min(length - extent.bytes) as usize;
            let read = file.read_at(&mut buffer[..wanted], extent.bytes)?;
            if read == 0 {
                return Ok(Likeness::Start);
            }
            let checked = extent.milestones.len();
            extent.extend(&buffer[..read]);
            for (number, &digest) in extent.milestones.iter().enumerate().skip(checked) {
                let is_saved = self.claim.milestones.get(number) == Some(&digest);
                if !is_saved && !released::has_milestone(self.stream, digest, sink)? {
                    return Ok(Likeness::Lines(shared_lines));
                }
                shared_lines = 2 << number;
            }
        }
        Ok(if extent.digest() == self.claim.digest { Likeness::Whole } else { Likeness::Lines(shared_lines) })
    }

    pub fn is_new(&self) -> bool {
        self.claim.bytes == 0
    }

    /// Whether no other file has added to it.
    pub fn is_current(&self, sink: &dyn Sink) -> Result<bool, SinkError> {
        Ok(Claim::of(self.stream, sink)? == self.claim)
    }

    /// Makes `extent` of the file at `path` a part of the lineage, unless it is so already.
    pub fn claim(&mut self, extent: &Extent, path: &Path, sink: &dyn Sink) -> Result<(), SinkError> {
        let Extent { bytes, ref milestones, .. } = *extent;
        if bytes > self.claim.bytes {
            let claim = Claim { bytes, digest: extent.digest(), milestones: milestones.clone() };
            sink.save_states(vec![claim.under(self.stream), LastText { bytes }.under(LastText::source(path))])?;
            self.claim = claim;
        }
        Ok(())
    }
}
