//! A column of ids, as the texts that every other format gives for them.

use std::fmt::Write;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, FixedSizeBinaryArray};
use arrow_schema::{ArrowError, DataType};

use super::columns::{Numbers, Texts};
use super::shape::value_type;
use crate::rows::{BatchBuilder, Cause, Fault};

const UUID_BYTES: usize = 16;
/// A UUID has a dash before each of these bytes.
const UUID_DASHES: [usize; 4] = [4, 6, 8, 10];

pub enum Ids {
    Texts(Texts),
    /// With the size from which their type no longer holds every whole number.
    Floats(Numbers, f64),
    Bytes(FixedSizeBinaryArray),
}

impl Ids {
    pub fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        let floats = |digits: u32| Ok(Self::Floats(Numbers::new(array)?, (1u64 << digits) as f64));
        match (array.as_fixed_size_binary_opt(), value_type(array.data_type())) {
            (Some(bytes), _) => Ok(Self::Bytes(bytes.clone())),
            (_, DataType::Float32) => floats(f32::MANTISSA_DIGITS),
            (_, DataType::Float64) => floats(f64::MANTISSA_DIGITS),
            _ => Texts::new(array).map(Self::Texts),
        }
    }

    pub fn read(&self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        match self {
            Self::Texts(texts) => out.id(texts.get(row)?.unwrap_or_default()),
            Self::Floats(numbers, first_rounded) => match numbers.get(row).filter(|id| !id.is_nan()) {
                Some(id) if id.abs() >= *first_rounded => Err(Cause::Value
                    .fault(format!("the id {id:e} is a float that has lost digits; write ids as integers or as text"))),
                Some(id) => out.id(&id.to_string()),
                None => Ok(()),
            },
            Self::Bytes(bytes) if bytes.is_null(row) => Ok(()),
            Self::Bytes(bytes) => out.id(&hexadecimal(bytes.value(row))),
        }
    }
}

fn hexadecimal(bytes: &[u8]) -> String {
    let mut text = String::new();
    for (at, byte) in bytes.iter().enumerate() {
        let dash = if bytes.len() == UUID_BYTES && UUID_DASHES.contains(&at) { "-" } else { "" };
        write!(text, "{dash}{byte:02x}").expect("a String takes any text");
    }
    text
}
