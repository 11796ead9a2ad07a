//! A dictionary's file form, whole or as what it has gained.
//!
//! It is a first column and a number of entries, as `u32`. An entry is for the next column, and starts with a `u16`:
//! a name's length, or one of the tags below. Format 1 has only names and ids.

use bytes::{Buf, BufMut};

use super::dictionary::{Dictionary, Feature};

/// A `u64` follows.
const ID: u16 = u16::MAX;
const FREE: u16 = u16::MAX - 1;
/// The entry is for the `u32` column that follows, and goes on with another `u16`.
const REUSED: u16 = u16::MAX - 2;

impl Dictionary {
    /// Appends what was added since there were `count` features. With 0 that is all of it, free columns included.
    pub fn encode_from(&self, count: usize, out: &mut Vec<u8>) {
        let all: Vec<usize> = self.added_since(count).collect();
        // The first column is that of the entries which run on to the end, so that it shows how many came before.
        let from_the_end = all.iter().rev().zip((0..self.len()).rev());
        let start = self.len() - from_the_end.take_while(|&(&column, last)| column == last).count();
        out.put_u32_le(start as u32);
        out.put_u32_le(all.len() as u32);
        for column in all {
            if column < start {
                out.put_u16_le(REUSED);
                out.put_u32_le(column as u32);
            }
            match self.get(column) {
                None => out.put_u16_le(FREE),
                Some(Feature::Id(id)) => {
                    out.put_u16_le(ID);
                    out.put_u64_le(id);
                }
                Some(Feature::Name(name)) => {
                    out.put_u16_le(name.len() as u16);
                    out.put_slice(name.as_bytes());
                }
            }
        }
    }

    /// Reads what [`Self::encode_from`] wrote, calling `each` with every column and its feature, or `None` if it is free.
    pub fn decode<'a>(
        input: &mut &'a [u8],
        mut each: impl FnMut(usize, Option<Feature<'a>>) -> Option<()>,
    ) -> Option<()> {
        let mut next = input.try_get_u32_le().ok()? as usize;
        for _ in 0..input.try_get_u32_le().ok()? {
            let mut tag = input.try_get_u16_le().ok()?;
            let mut column = next;
            if tag == REUSED {
                column = input.try_get_u32_le().ok()? as usize;
                tag = input.try_get_u16_le().ok()?;
            } else {
                next += 1;
            }
            let feature = match tag {
                FREE => None,
                ID => Some(Feature::Id(input.try_get_u64_le().ok()?)),
                len => Some(Feature::Name(str::from_utf8(input.split_off(..usize::from(len))?).ok()?)),
            };
            each(column, feature)?;
        }
        Some(())
    }

    /// Takes in encoded columns, some of which may be known. `None` if they contradict these.
    pub fn extend_encoded(&mut self, input: &mut &[u8]) -> Option<()> {
        Self::decode(input, |column, feature| self.place(column, feature))
    }
}
