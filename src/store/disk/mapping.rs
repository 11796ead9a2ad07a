//! A file in memory, which is what keeps a store to one copy of its rows.
//!
//! The mapping itself is only an address range. It may reach past the file's end, and over bytes that are
//! yet to be written or cut, so no reference to the whole of it is ever made.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use memmap2::{MmapOptions, MmapRaw};

pub trait Mapping: Send {
    /// How far into the file it reaches.
    fn reach(&self) -> usize;

    /// The bytes of `range`, in place. They outlive the mapping's handle and the file's name.
    ///
    /// # Safety
    ///
    /// The file must hold all of `range`. No byte may be changed or cut while the result, or a part
    /// taken from it, still covers that byte.
    unsafe fn slice(&self, range: Range<usize>) -> Bytes;
}

pub struct FileMapping(Arc<MmapRaw>);

impl FileMapping {
    /// Maps `file`, and `ahead` bytes past its end.
    pub fn new(file: &File, ahead: usize) -> io::Result<Self> {
        let reach = file.metadata()?.len() as usize + ahead;
        Ok(Self(Arc::new(MmapOptions::new().len(reach).map_raw_read_only(file)?)))
    }
}

impl Mapping for FileMapping {
    fn reach(&self) -> usize {
        self.0.len()
    }

    unsafe fn slice(&self, range: Range<usize>) -> Bytes {
        assert!(range.start <= range.end && range.end <= self.reach());
        Bytes::from_owner(Part { mapping: self.0.clone(), range })
    }
}

struct Part {
    mapping: Arc<MmapRaw>,
    range: Range<usize>,
}

impl AsRef<[u8]> for Part {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `slice` checked that the range is mapped, and `self` keeps it so. `Bytes` calls this once,
        // inside `slice`, whose caller vouches that the bytes are in the file and stay as they are.
        unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().add(self.range.start), self.range.len()) }
    }
}
