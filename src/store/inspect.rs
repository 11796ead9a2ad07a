//! Reads a store that is not open, for verifying, dumping and repairing. A daemon may be running on it.
//!
//! A row is struck by a later record, so the log is read twice.

use std::path::Path;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_128;

use super::contents::Contents;
use super::disk::Disk;
use super::error::{Damage, StoreError};
use super::paths::segments_folder;
use super::positions::EXPIRED;
use super::scan::{Met, Scan, scan};
use super::strikes::Spot;
use crate::rows::{Piece, Run, Vocabulary, id_at};

pub enum Found<'a> {
    Live(Live<'a>),
    Damage(Damage),
}

/// What still stands of one record.
pub struct Live<'a> {
    pub runs: Vec<Run>,
    /// For [`super::Held::decode`].
    pub held: Vec<&'a [u8]>,
    pub vocabulary: &'a Vocabulary,
    pub(super) record: &'a Contents,
}

/// Reads the store in `data_dir` to its end, past any damage.
pub fn inspect<E: From<StoreError>>(
    disk: &dyn Disk,
    data_dir: &Path,
    mut each: impl FnMut(Found<'_>) -> Result<(), E>,
) -> Result<Scan, E> {
    let folder = segments_folder(data_dir);
    if disk.list(&folder).is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound) {
        return Err(StoreError::Missing(data_dir.to_owned()).into());
    }
    // A copy, since a running daemon may cut a failed write from under a mapping.
    let load = |path: &Path| disk.read(path);
    let key = |id: &str| xxh3_128(id.as_bytes());

    let mut last_held = HashMap::<u128, Spot>::default();
    let mut end = 0;
    let first = scan::<E>(disk, &folder, load, &mut |met| {
        let Met::Record(record, _) = met else { return Ok(()) };
        end = end.max(record.sequence + 1);
        last_held.extend(record.held_entries().filter_map(|(spot, _, entry)| Some((key(id_at(entry)?), spot))));
        for id in
            record.rows.list.iter().filter(|_| record.is_edit).flat_map(Piece::rows).filter_map(|(_, row)| row.id())
        {
            last_held.remove(&key(id));
        }
        Ok(())
    })?;

    let stands = |spot: Spot, entry: &[u8]| {
        let is_last = id_at(entry).is_some_and(|id| last_held.get(&key(id)) == Some(&spot));
        is_last && spot.sequence >= first.positions.get(EXPIRED) && !first.strikes.has(spot)
    };
    scan(disk, &folder, load, &mut |met| match met {
        Met::Damage(damage) => each(Found::Damage(damage)),
        Met::Record(record, _) if record.sequence >= end => Ok(()),
        Met::Record(record, vocabulary) => {
            let runs = record.live_rows(&first.strikes).into_iter().map(|piece| piece.run).collect();
            let held = record.held_entries().filter(|&(spot, _, entry)| stands(spot, entry));
            let held = held.map(|(.., entry)| entry).collect();
            each(Found::Live(Live { runs, held, vocabulary, record: &record }))
        }
    })
}
