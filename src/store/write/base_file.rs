//! Writing the base, and keeping room for the next one.

use std::io;

use crate::store::disk::paths::{base_file, spare_base_file};
use crate::store::disk::spare::Spare;
use crate::store::log::append::Log;

/// The spare holds this many bases: the first base frees no older one, and must leave room for the second.
const SPARE_BASES: u64 = 2;
/// The spare grows in steps of about this part of its size. Smaller steps waste less room, and cost more fsyncs.
const SPARE_STEPS: u64 = 8;
const LEAST_SPARE_STEP: u64 = 4096;

pub struct BaseFile {
    pub spare: Spare,
    /// A base that freed features failed, and may be on disk all the same. This one has them, and must replace it
    /// before a row can use them.
    pub owed: Option<Vec<u8>>,
}

impl BaseFile {
    pub fn new(log: &Log) -> Self {
        Self { spare: Spare::new(spare_base_file(&log.folder)), owed: None }
    }

    /// Comes before any write of rows. Sets aside all the room that retention needs, with a base of this length.
    pub fn hold(&mut self, log: &mut Log, base_len: u64) -> io::Result<()> {
        if let Some(owed) = self.owed.clone() {
            self.write(log, &owed)?;
        }
        let len = SPARE_BASES * base_len;
        let step = (len.next_power_of_two() / SPARE_STEPS).max(LEAST_SPARE_STEP);
        log.hold_spare()?;
        self.spare.hold(&*log.disk, len.next_multiple_of(step))
    }

    pub fn write(&mut self, log: &Log, content: &[u8]) -> io::Result<()> {
        self.spare.spend(&*log.disk, &base_file(&log.folder), content)?;
        self.owed = None;
        Ok(())
    }
}
