//! Checks and writes a large input as the committer would, but into a draft and on a thread of its own.

use std::io;

use super::admission::admission;
use crate::learner::{Footprint, LabelValidator, Memory};
use crate::rows::{Batch, Rejection, now};
use crate::store::{Draft, DraftSegment};

/// Rejections are recorded only once their input is known to be sound. More than this are not held until then.
const REJECTED_BYTES: usize = 32 << 20;

/// A draft's segment, and all that follows from adopting it.
pub struct Part {
    pub segment: DraftSegment,
    /// The number of classes that its rows were checked against.
    pub classes_before: usize,
    pub validator: LabelValidator,
    /// Its counts of heads and features are those after this part.
    pub footprint: Footprint,
    pub tally: Tally,
}

/// What became of the rows of some batches.
#[derive(Default)]
pub struct Tally {
    pub stored: usize,
    pub duplicates: usize,
    /// Those that the batches came with.
    pub rejections: Vec<Rejection>,
    /// Those that were well formed, but had a label that does not fit or met a limit.
    pub refusals: Vec<Rejection>,
}

pub struct Drafter {
    draft: Draft,
    validator: LabelValidator,
    memory: Memory,
    parts: Vec<Part>,
    /// Of the part that is being written.
    classes_before: usize,
    tally: Tally,
    rejected_bytes: usize,
}

impl Drafter {
    /// The label validator and the count of memory are copies of the committer's.
    pub fn new(draft: Draft, validator: LabelValidator, memory: Memory) -> Self {
        let classes_before = validator.class_count();
        Self { draft, validator, memory, parts: Vec::new(), classes_before, tally: Tally::default(), rejected_bytes: 0 }
    }

    /// Fails, and leaves no file, if the batches meet a limit or the disk fails.
    pub fn write(mut self, batches: impl IntoIterator<Item = Batch>) -> io::Result<Vec<Part>> {
        for batch in batches {
            self.add(batch)?;
            if self.draft.is_full() {
                self.seal()?;
            }
        }
        self.seal()?;
        Ok(self.parts)
    }

    fn add(&mut self, mut batch: Batch) -> io::Result<()> {
        let accept = admission(&mut batch, &mut self.validator, &mut self.memory);
        let mut staged = self.draft.add(&batch, now(), accept)?;
        if let Some(halt) = staged.halt {
            return Err(io::Error::other(halt.fault.message));
        }
        let bytes = |bad: &Rejection| size_of::<Rejection>() + bad.text.len() + bad.fault.message.len();
        self.rejected_bytes += batch.rejections.iter().chain(&staged.rejections).map(bytes).sum::<usize>();
        if self.rejected_bytes > REJECTED_BYTES {
            return Err(io::Error::other("too many rows are rejected"));
        }
        self.tally.stored += staged.rows;
        self.tally.duplicates += staged.duplicates;
        self.tally.rejections.append(&mut batch.rejections);
        self.tally.refusals.append(&mut staged.rejections);
        Ok(())
    }

    fn seal(&mut self) -> io::Result<()> {
        let Some(segment) = self.draft.seal()? else { return Ok(()) };
        self.parts.push(Part {
            segment,
            classes_before: std::mem::replace(&mut self.classes_before, self.validator.class_count()),
            validator: self.validator.clone(),
            footprint: self.memory.held,
            tally: std::mem::take(&mut self.tally),
        });
        Ok(())
    }
}
