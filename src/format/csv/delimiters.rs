//! The separators and line ends of a text, found a block at a time.

/// One bit for each byte of a block.
const BLOCK: usize = u64::BITS as usize;
/// Multiplying by this gathers the lowest bits of a word's bytes in its top byte.
const GATHER: u64 = 0x0102_0408_1020_4080;

pub struct Delimiters<'a> {
    text: &'a [u8],
    separator: u8,
    /// Where the current block starts, and its delimiters that have not been passed.
    block: usize,
    bits: u64,
}

impl<'a> Delimiters<'a> {
    pub fn new(text: &'a [u8], separator: u8) -> Self {
        Self { text, separator, block: 0, bits: bits_of(text, separator) }
    }

    /// Passes the next delimiter and gives its position. The end of the text counts as one.
    #[inline(always)]
    pub fn pass(&mut self) -> usize {
        while self.bits == 0 {
            self.block += BLOCK;
            let Some(rest) = self.text.get(self.block..) else { return self.text.len() };
            self.bits = bits_of(rest, self.separator);
        }
        let at = self.block + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        at
    }

    /// Passes all delimiters before `at`, which is after those that have been passed.
    #[inline(always)]
    pub fn skip_to(&mut self, at: usize) {
        if (self.block..self.block + BLOCK).contains(&at) {
            self.bits &= u64::MAX << (at - self.block);
        } else {
            self.block = at;
            self.bits = bits_of(self.text.get(at..).unwrap_or_default(), self.separator);
        }
    }
}

/// The delimiters in the first block of `text`.
#[inline(never)]
fn bits_of(text: &[u8], separator: u8) -> u64 {
    let is_delimiter = |byte: u8| u8::from(byte == separator) | u8::from(byte == b'\n');
    let Some(block) = text.first_chunk::<BLOCK>() else {
        return text.iter().rfold(0, |bits, &byte| bits << 1 | u64::from(is_delimiter(byte)));
    };
    // With no branch in it, the comparison is vectorised.
    let mut flags = [0; BLOCK];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        *flag = is_delimiter(byte);
    }
    let (words, _) = flags.as_chunks();
    words.iter().rfold(0, |bits, &word| bits << 8 | u64::from_le_bytes(word).wrapping_mul(GATHER) >> 56)
}
