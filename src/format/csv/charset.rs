//! Bytes that may be in a legacy code page, as text.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::WINDOWS_1252;

use crate::warnings::Warnings;

/// The detector is slow, so it sees only this much of the lines that are not ASCII.
const DETECTED_BYTES: usize = 256 << 10;
/// Other encodings form valid UTF-8 by chance, but never this many characters for each byte that does not.
const VALID_PER_STRAY: usize = 4;

pub fn decode(bytes: Vec<u8>, warnings: &Warnings) -> String {
    let bytes = match String::from_utf8(bytes) {
        Ok(text) => return text,
        Err(error) => error.into_bytes(),
    };
    let warn = |encoding: &str| {
        let message = format_args!(
            "a CSV input is not valid UTF-8, and is read as {encoding}; if its letters come out wrong, save it as UTF-8"
        );
        warnings.add("encoding", encoding, message);
    };
    if is_mostly_utf8(&bytes) {
        warn("UTF-8 with stray bytes of windows-1252");
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
        return text;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let lines = bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.is_ascii());
    detector.feed(&lines.flatten().copied().take(DETECTED_BYTES).collect::<Vec<u8>>(), false);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    warn(encoding.name());
    encoding.decode_without_bom_handling(&bytes).0.into_owned()
}

fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut valid = 0;
    let mut strays = 0;
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        strays += chunk.invalid().len();
    }
    valid >= VALID_PER_STRAY * strays || bytes.starts_with("\u{feff}".as_bytes())
}
