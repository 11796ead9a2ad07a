//! Every chunk of a table scanned on all threads, for the tallies of its columns.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::column::Reading;
use super::header::Header;
use super::records::Records;
use super::scan::Scan;
use super::tally::Tally;
use crate::rows::{Dictionary, Feature};

/// Scans wait to become rows in up to this much memory, at about 8 bytes a cell. Further chunks are scanned twice.
const KEPT_SCAN_BYTES: usize = 128 << 20;

/// The tally of each column, and the scan of each chunk if there was room for it. `known` holds the features of the
/// model that will score the rows.
pub fn survey(
    chunks: &[Records<'_>],
    header: &Header<'_>,
    names: &[String],
    known: Option<&Dictionary>,
) -> (Vec<Tally>, Vec<Option<Scan>>) {
    let may_be_known = |name: &str| known.is_some_and(|known| known.has_categories_of(name));
    let is_known = |name: &str, text: &str| {
        known.is_some_and(|known| known.column(Feature::Name(&format!("{name}={text}"))).is_some())
    };
    let reading = |name: &String| if may_be_known(name) { Reading::AllTexts } else { Reading::NumbersFirst };
    let readings: Vec<_> = names.iter().map(reading).collect();

    let scanned_bytes = AtomicUsize::new(0);
    let add_chunk = |mut tallies: Vec<Tally>, (chunk, kept): (&Records<'_>, &mut Option<Scan>)| {
        let scan = Scan::new(*chunk, header, &readings);
        for (at, (tally, column)) in tallies.iter_mut().zip(&scan.columns).enumerate() {
            tally.merge(&column.tally());
            if readings[at] == Reading::AllTexts && !tally.has_known_text {
                tally.has_known_text = column.texts.iter().any(|text| is_known(&names[at], text));
            }
        }
        let bytes = scan.bytes();
        *kept = (scanned_bytes.fetch_add(bytes, Relaxed) + bytes <= KEPT_SCAN_BYTES).then_some(scan);
        tallies
    };
    let merge = |mut all: Vec<Tally>, more: Vec<Tally>| {
        for (tally, other) in all.iter_mut().zip(&more) {
            tally.merge(other);
        }
        all
    };
    let blank = || vec![Tally::default(); names.len()];
    let mut scans: Vec<_> = chunks.iter().map(|_| None).collect();
    let tallies = chunks.par_iter().zip(&mut scans).fold(blank, add_chunk).reduce_with(merge);
    (tallies.unwrap_or_else(blank), scans)
}
