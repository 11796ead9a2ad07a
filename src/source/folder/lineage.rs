//! Which earlier text a file goes on from, whatever its name or inode.
//!
//! A lineage is a text that only grows. It is found by its first row, and its position is the last line stored. Before
//! any line is stored, two things go into the store that tell it from another text with the same first row:
//!
//! - its **claim**, one position that holds its length so far and a digest of those bytes;
//! - a **milestone** for the digest of its first 2, 4, 8 and so on lines, by which a shorter file is recognised.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use xxhash_rust::xxh3::Xxh3;

use crate::source::contract::{Sink, SinkError};
use crate::source::failure::Failure;
use crate::store::{SourceId, SourceKind};

/// The rest of a claim is the length, which may reach a terabyte.
const DIGEST_BITS: u32 = 24;
const LENGTH_BITS: u32 = u64::BITS - DIGEST_BITS;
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
}

pub struct Milestone {
    lines: u64,
    digest: u64,
}

impl Extent {
    /// Takes in the next bytes, and returns the milestones among them.
    pub fn extend(&mut self, mut text: &[u8]) -> Vec<Milestone> {
        let mut milestones = Vec::new();
        let lines = self.lines + memchr::memchr_iter(b'\n', text).count() as u64;
        self.bytes += text.len() as u64;
        loop {
            let next = (self.lines + 1).next_power_of_two().max(2);
            let end = (next <= lines).then(|| memchr::memchr_iter(b'\n', text).nth((next - self.lines - 1) as usize));
            let Some(end) = end.flatten() else { break };
            self.hasher.update(&text[..=end]);
            text = &text[end + 1..];
            self.lines = next;
            milestones.push(Milestone { lines: next, digest: self.hasher.digest() });
        }
        self.hasher.update(text);
        self.lines = lines;
        milestones
    }

    fn claim(&self) -> u64 {
        self.bytes << DIGEST_BITS | self.hasher.digest() >> (u64::BITS - DIGEST_BITS)
    }
}

pub struct Lineage {
    pub stream: SourceId,
    claim: u64,
}

/// One text's time at a path. The path's position counts these, and has the length of the last below that.
pub struct Tenancy {
    path: SourceId,
    number: u64,
    last_length: u64,
}

impl Tenancy {
    pub fn begin(path: &Path, sink: &dyn Sink) -> Result<Self, SinkError> {
        let path = SourceId::of_path(path).child("texts");
        let position = sink.position(path)?;
        Ok(Self { path, number: (position >> LENGTH_BITS) + 1, last_length: position % (1 << LENGTH_BITS) })
    }

    /// A log that has been rotated is short when it is first seen, and a table that has been saved again is not.
    pub fn may_repeat_the_last(&self, length: u64) -> bool {
        self.last_length >= NOTABLE_BYTES && 2 * length >= self.last_length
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
            let lineage = Self { stream, claim: sink.position(stream.child("claim"))? };
            if lineage.claim == 0 {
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
        let length = self.claim >> DIGEST_BITS;
        let mut extent = Extent::default();
        let mut shared_lines = 0;
        let mut buffer = vec![0; SCAN_BYTES.min(length) as usize];
        while extent.bytes < length {
            let wanted = SCAN_BYTES.min(length - extent.bytes) as usize;
            let read = file.read_at(&mut buffer[..wanted], extent.bytes)?;
            if read == 0 {
                return Ok(Likeness::Start);
            }
            for milestone in extent.extend(&buffer[..read]) {
                if sink.position(self.id_of(&milestone))? == 0 {
                    return Ok(Likeness::Lines(shared_lines));
                }
                shared_lines = milestone.lines;
            }
        }
        Ok(if extent.claim() == self.claim { Likeness::Whole } else { Likeness::Lines(shared_lines) })
    }

    fn id_of(&self, milestone: &Milestone) -> SourceId {
        self.stream.child(milestone.digest.to_le_bytes())
    }

    pub fn is_new(&self) -> bool {
        self.claim == 0
    }

    /// Whether no other file has added to it.
    pub fn is_current(&self, sink: &dyn Sink) -> Result<bool, SinkError> {
        Ok(sink.position(self.stream.child("claim"))? == self.claim)
    }

    /// Makes `extent` a part of the lineage, unless it is so already.
    pub fn claim(
        &mut self,
        extent: &Extent,
        milestones: &[Milestone],
        tenancy: &Tenancy,
        sink: &dyn Sink,
    ) -> Result<(), SinkError> {
        if extent.bytes > self.claim >> DIGEST_BITS {
            let milestones = milestones.iter().map(|milestone| (self.id_of(milestone), 1));
            let length = (tenancy.path, tenancy.number << LENGTH_BITS | extent.bytes);
            sink.advance(&Vec::from_iter(milestones.chain([(self.stream.child("claim"), extent.claim()), length])))?;
            self.claim = extent.claim();
        }
        Ok(())
    }
}
