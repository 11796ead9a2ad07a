//! Plain decimals, judged and read in one go, eight bytes at a time.
//!
//! Whatever is read here has the same look and value in [`super::cell`], to which all else is left.

use std::ops::Range;

use super::cell::Mark;

/// With up to this many bytes, the digits around a decimal mark are exact in an `f64`. So is their power of ten, and
/// one division then rounds correctly.
const EXACT_BYTES: usize = 16;
const EXACT_WHOLES: u64 = 1 << f64::MANTISSA_DIGITS;
const TENS: [i64; EXACT_BYTES] = {
    let mut tens = [1; EXACT_BYTES];
    let mut power = 1;
    while power < EXACT_BYTES {
        tens[power] = 10 * tens[power - 1];
        power += 1;
    }
    tens
};
const EACH_BYTE: u64 = 0x0101_0101_0101_0101;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decimal {
    /// Never NaN.
    pub value: f64,
    /// `None` for a whole number.
    pub mark: Option<Mark>,
    /// Whether the mark may as well stand between thousands.
    pub is_doubtful: bool,
}

/// Reads the `cell` of `text`, if it is such as `-12` or `3.25`. The bytes after it are loaded, and mean nothing.
#[inline(always)]
pub fn read(text: &[u8], cell: Range<usize>) -> Option<Decimal> {
    let mut bytes = word_at(text, cell.start)?;
    let is_negative = bytes as u8 == b'-';
    let first = if is_negative { bytes >> 8 } else { bytes } as u8;
    // A minus is read as a leading zero, so that no branch depends on it.
    bytes ^= u64::from(is_negative) * u64::from(b'-' ^ b'0');
    let length = cell.end - cell.start;
    if !first.is_ascii_digit() || length <= is_negative.into() {
        return None;
    }
    let unsigned_length = length - usize::from(is_negative);
    let short = match length {
        ..=8 => Digits::read(bytes, length),
        9..=EXACT_BYTES => {
            Digits::read(bytes, length - 8).and_then(|head| head.followed_by(word_at(text, cell.end - 8)?))
        }
        _ => return read_float(text.get(cell)?),
    };
    let Some(Digits { number, mark, decimals }) = short else {
        let cell = text.get(cell)?;
        return if matches!(cell, [.., b'e' | b'E', _, _, _]) { read_float(cell) } else { None };
    };
    let sign = u64::from(is_negative) << 63;
    let signed = |size: f64| f64::from_bits(size.to_bits() | sign);
    if mark.is_none() {
        let is_code = (first == b'0') & (unsigned_length > 1);
        let value = signed(number as i64 as f64);
        return (!is_code && number < EXACT_WHOLES).then_some(Decimal { value, mark, is_doubtful: false });
    }
    let is_doubtful = (decimals == 3) & (unsigned_length <= "123.456".len()) & (first != b'0');
    Some(Decimal { value: signed(number as i64 as f64 / TENS[decimals] as f64), mark, is_doubtful })
}

#[inline(always)]
fn word_at(text: &[u8], start: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*text.get(start..start + 8)?.first_chunk()?))
}

/// A number with a point, and with many digits or an exponent.
#[inline(never)]
fn read_float(cell: &[u8]) -> Option<Decimal> {
    cell.iter().find(|&&byte| byte == b'.')?;
    Some(Decimal { value: fast_float2::parse(cell).ok()?, mark: Some(Mark::Point), is_doubtful: false })
}

/// Digits with at most one mark among them.
struct Digits {
    /// What they spell without the mark.
    number: u64,
    mark: Option<Mark>,
    /// How many come after the mark.
    decimals: usize,
}

impl Digits {
    /// Reads from 1 to 8 of the `bytes`, lowest first.
    #[inline(always)]
    fn read(bytes: u64, length: usize) -> Option<Self> {
        // Each digit becomes its value. The shift drops what follows the cell, and puts zeros before it.
        let word = (bytes ^ (EACH_BYTE * u64::from(b'0'))) << (64 - 8 * length);
        let above_nine = (((word & (EACH_BYTE * 0x7f)) + EACH_BYTE * (0x7f - 9)) | word) & (EACH_BYTE * 0x80);
        if above_nine == 0 {
            return Some(Self { number: spelled(word), mark: None, decimals: 0 });
        }
        let shift = above_nine.trailing_zeros() - 7;
        let mark = match (word >> shift) as u8 ^ b'0' {
            _ if above_nine & (above_nine - 1) != 0 => return None,
            b'.' => Mark::Point,
            b',' => Mark::Comma,
            _ => return None,
        };
        let before = word & !(u64::MAX << shift);
        let after = word & (u64::MAX << 8 << shift);
        Some(Self { number: spelled(before << 8 | after), mark: Some(mark), decimals: 7 - shift as usize / 8 })
    }

    /// Reads eight more bytes.
    #[inline(always)]
    fn followed_by(self, bytes: u64) -> Option<Self> {
        let tail = Self::read(bytes, 8)?;
        match (self.mark, tail.mark) {
            (_, None) => {
                Some(Self { number: self.number * 100_000_000 + tail.number, decimals: self.decimals + 8, ..self })
            }
            (None, Some(_)) => Some(Self { number: self.number * 10_000_000 + tail.number, ..tail }),
            (Some(_), Some(_)) => None,
        }
    }
}

/// The number that eight digits spell, the first of them in the lowest byte.
#[inline(always)]
fn spelled(digits: u64) -> u64 {
    let twos = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}
