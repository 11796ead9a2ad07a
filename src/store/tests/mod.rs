//! The store on a simulated disk. With `--nocapture` each test prints how many faults it injected.

mod damage;
mod drafts;
mod edits;
mod faults;
mod full;
mod model;
mod sim;
mod versions;

use std::ops::Range;
use std::sync::Arc;

use self::sim::Sim;
use super::disk::paths;
use super::*;
use crate::rows::{Feature, Label, Run, Vocabulary};
use crate::testing::batch;

const DATA: &str = "data";
/// Where a header or a base has its version.
const VERSION_AT: usize = 8;

/// Segments so small that every test rolls over.
fn tiny() -> StoreOptions {
    StoreOptions { segment_bytes: 600, ..StoreOptions::default() }
}

fn producer() -> SourceId {
    SourceId::named(SourceKind::Producer, "p")
}

/// Row `n` has the label `n`, and a feature that no other row has.
fn rows(numbers: Range<u64>) -> crate::rows::Batch {
    batch(&numbers.clone().map(|n| format!("{n} | shared own{n}:{n}\n")).collect::<String>(), numbers.start - 1)
}

/// The numbers of the rows in `runs`, each checked against its features.
fn numbers(runs: &[Run], vocabulary: &Vocabulary) -> Vec<u64> {
    let number = |(_, row): (u32, crate::rows::Row<'_>)| {
        let Label::Number(n) = row.label().decode(&vocabulary.labels) else { panic!("a text label") };
        let mut entries = Vec::new();
        row.for_each(|column, value| entries.push((vocabulary.features.feature(column as u32), value)));
        entries.sort_by_key(|entry| entry.0);
        assert_eq!(entries, [(Feature::Name(&format!("own{n}")), n), (Feature::Name("shared"), 1.0)]);
        n as u64
    };
    runs.iter().flat_map(Run::iter).map(number).collect()
}

fn open(disk: &Sim, options: StoreOptions) -> Result<(Store, Vec<u64>), StoreError> {
    let (store, runs) = Store::open(Arc::new(disk.clone()), DATA.as_ref(), options)?;
    let numbers = numbers(&runs, store.vocabulary());
    Ok((store, numbers))
}

/// Stores rows as the producer, and returns those that were new.
fn send(store: &mut Store, range: Range<u64>) -> Result<Vec<u64>, WriteError> {
    store.stage(&rows(range.clone()), Some(Origin::new(producer(), range.start - 1)), 0, |_| Ok(()))?;
    let commit = store.commit()?;
    Ok(numbers(&commit.runs, store.vocabulary()))
}

/// A draft of the producer's rows, with a record for each and a segment for every two.
fn drafted(store: &Store, range: Range<u64>) -> std::io::Result<Vec<DraftSegment>> {
    let mut draft = store.draft(producer());
    let mut segments = Vec::new();
    for number in range.clone() {
        draft.add(&rows(number..number + 1), 0, |_| Ok(()))?;
        if number % 2 == 0 || number + 1 == range.end {
            segments.extend(draft.seal()?);
        }
    }
    Ok(segments)
}

/// As [`send`], by way of a draft if that can be written.
fn send_drafted(store: &mut Store, range: Range<u64>) -> Result<Vec<u64>, WriteError> {
    let Ok(segments) = drafted(store, range.clone()) else { return send(store, range) };
    let mut commit = Commit::default();
    for segment in segments {
        commit.append(store.adopt(segment)?.expect("nothing has come in the draft's way"));
    }
    Ok(numbers(&commit.runs, store.vocabulary()))
}

/// A store of rows 1 to `3 * commits`, three to a record.
fn filled(commits: u64, options: StoreOptions) -> Sim {
    let disk = Sim::default();
    let (mut store, _) = open(&disk, options).unwrap();
    for commit in 0..commits {
        send(&mut store, 3 * commit + 1..3 * commit + 4).unwrap();
    }
    disk
}

/// Drops rows that arrived over eight seconds ago, and seals a segment after one. All rows here arrive at 0.
fn by_age() -> StoreOptions {
    StoreOptions { retention: Retention { bytes: None, age: Some(std::time::Duration::from_secs(8)) }, ..tiny() }
}

/// The same store as version 1 wrote it: with that number in every header, and no spares.
fn as_version_1(disk: Sim) -> Sim {
    for (path, bytes) in disk.files() {
        let sealed = if path.ends_with("base") { bytes.len() } else { log::frame::SEGMENT_HEADER };
        disk.edit(&path, |bytes| reseal(&mut bytes[..sealed], |copy| copy[VERSION_AT] = 1));
    }
    let folder = paths::segments_folder(DATA.as_ref());
    for spare in [paths::spare_base_file(&folder), paths::spare_segment_file(&folder)] {
        let _ = disk.remove(&spare);
    }
    disk.sync_folder(&folder).unwrap();
    disk
}

/// Changes both copies of a header or a base, and makes their checksums sound again.
fn reseal(sealed: &mut [u8], change: impl Fn(&mut [u8])) {
    for copy in sealed.chunks_mut(sealed.len() / 2) {
        let (body, checksum) = copy.split_last_chunk_mut().unwrap();
        change(body);
        *checksum = crc32fast::hash(body).to_le_bytes();
    }
}

/// Disks for a workload to start on, each with its number of rows: an empty one, and version 1 stores whose
/// active segment has rows, is the only one and empty, or is empty behind another.
fn starts() -> Vec<(Sim, u64)> {
    let rolled = filled(2, tiny());
    open(&rolled, by_age()).unwrap().0.apply_retention(2000).unwrap();
    vec![
        (Sim::default(), 0),
        (as_version_1(filled(4, tiny())), 12),
        (as_version_1(filled(0, tiny())), 0),
        (as_version_1(rolled), 6),
    ]
}

fn up_to(last: u64) -> Vec<u64> {
    (1..=last).collect()
}

#[test]
fn a_repeat_is_stored_once_and_a_gap_is_refused() {
    let disk = filled(4, tiny());
    let (mut store, found) = open(&disk, tiny()).unwrap();
    assert_eq!(found, up_to(12));
    assert_eq!(send(&mut store, 10..15), Ok(vec![13, 14]));
    assert_eq!(send(&mut store, 16..17), Err(WriteError::OutOfOrder { next: 15 }));
    assert_eq!(open(&disk, tiny()).unwrap().1, up_to(14));
}

#[test]
fn features_that_no_kept_row_uses_are_freed_and_may_come_back_whatever_fails() {
    let options = StoreOptions { retention: Retention { bytes: Some(3000), age: None }, ..tiny() };
    for passes in 0..40 {
        let disk = filled(0, options);
        let (mut store, _) = open(&disk, options).unwrap();
        let mut expected = Vec::new();
        for commit in 0..120 {
            // Each feature comes back just after it could have been freed.
            let first = 3 * (commit % 17) + 1;
            store.stage(&rows(first..first + 3), None, 0, |_| Ok(())).unwrap();
            if store.commit().is_ok() {
                expected.extend(first..first + 3);
            }
            if commit >= 60 + passes % 10 {
                disk.state().fail_after = Some((sim::Operation::Sync, passes as usize / 10));
            }
            let _ = store.apply_retention(0);
            disk.heal();
        }
        let found = open(&disk, options).unwrap().1;
        assert!(!found.is_empty() && expected.ends_with(&found), "{passes}");
    }

    let disk = filled(0, options);
    let (mut store, _) = open(&disk, options).unwrap();
    for commit in 0..300 {
        send(&mut store, 3 * commit + 1..3 * commit + 4).unwrap();
        store.apply_retention(0).unwrap();
    }
    assert!(store.vocabulary().features.len() < 60, "{}", store.vocabulary().features.len());
    assert_eq!(open(&disk, options).unwrap().1, up_to(900)[store.rows().start as usize..]);
}

#[test]
fn a_damaged_byte_costs_no_name_where_columns_have_been_reused() {
    let options = StoreOptions { retention: Retention { bytes: Some(3000), age: None }, ..tiny() };
    let sound = filled(0, options);
    let (mut store, _) = open(&sound, options).unwrap();
    for commit in 0..100 {
        send(&mut store, 3 * commit + 1..3 * commit + 4).unwrap();
        if commit < 98 {
            store.apply_retention(0).unwrap();
        }
    }
    for (path, bytes) in sound.files().into_iter().filter(|(path, _)| paths::segment_number(path).is_some()) {
        for at in (0..bytes.len()).step_by(37) {
            let disk = sound.copy();
            disk.edit(&path, |bytes| bytes[at] ^= 1);
            assert_eq!(repair(Arc::new(disk.clone()), DATA.as_ref()).unwrap().lost_names, 0, "{path:?} {at}");
            assert!(open(&disk, options).unwrap().1.len() + 3 >= store.rows().count());
        }
    }
}

#[test]
fn retention_drops_whole_old_segments_and_keeps_names_and_positions() {
    let disk = filled(20, tiny());
    let (mut store, _) = open(&disk, tiny()).unwrap();
    store.apply_retention(i64::MAX).unwrap();
    assert_eq!(store.rows(), 0..60, "nothing is dropped by default");

    let by_size = StoreOptions { retention: Retention { bytes: Some(2000), age: None }, ..tiny() };
    let (mut store, _) = open(&disk, by_size).unwrap();
    store.apply_retention(0).unwrap();
    assert!(store.log.segments.bytes() <= 2000 && store.log.segments.bytes() > 1000);
    assert_eq!(open(&disk, tiny()).unwrap().1, up_to(60)[store.rows().start as usize..]);

    let by_age =
        StoreOptions { retention: Retention { bytes: None, age: Some(std::time::Duration::from_secs(1)) }, ..tiny() };
    let (mut store, before) = open(&disk, by_age).unwrap();
    store.apply_retention(1000).unwrap();
    assert_eq!(store.rows().count(), before.len());
    store.apply_retention(1001).unwrap();
    let (mut store, left) = open(&disk, tiny()).unwrap();
    assert_eq!((store.rows(), left), (60..60, vec![]));
    assert_eq!(send(&mut store, 1..62), Ok(vec![61]));
}

#[test]
fn a_request_is_remembered_only_while_its_rows_are_kept() {
    let retention = Retention { bytes: None, age: Some(std::time::Duration::from_secs(1)) };
    let (mut store, _) = open(&Sim::default(), StoreOptions { retention, ..tiny() }).unwrap();
    let source = SourceId::named(SourceKind::Request, "key");
    store.stage(&rows(1..4), Some(Origin::new(source, 0)), 0, |_| Ok(())).unwrap();
    store.commit().unwrap();
    store.apply_retention(1000).unwrap();
    assert_eq!(store.position(source), 3);
    store.apply_retention(1001).unwrap();
    assert_eq!(store.position(source), 0);
}

#[test]
fn the_last_state_of_a_source_outlasts_a_restart_retention_and_a_repair() {
    let disk = filled(1, tiny());
    let (mut store, _) = open(&disk, by_age()).unwrap();
    let mut save = |state: &[u8]| {
        store.stage_state(producer(), state.to_vec(), 0);
        let is_written = store.staged_bytes() > 0;
        store.commit().unwrap();
        is_written
    };
    assert_eq!([save(b"a longer one"), save(b"last"), save(b"last")], [true, true, false]);
    let assert_kept = |disk: &Sim| {
        let (store, _) = open(disk, tiny()).unwrap();
        assert_eq!((store.state.positions.state(producer()), store.position(producer())), (Some(&b"last"[..]), 3));
    };
    assert_kept(&disk.copy());

    let damaged = disk.copy();
    damaged.edit(&paths::segment_file(&store.log.folder, 0), |bytes| bytes[20] ^= 1);
    assert!(repair(Arc::new(damaged.clone()), DATA.as_ref()).unwrap().original.is_some());
    assert_kept(&damaged);

    store.apply_retention(9000).unwrap();
    assert_eq!(store.rows(), 3..3);
    assert_kept(&disk);
}

#[test]
fn a_quota_refuses_rows_by_name() {
    let (mut store, _) = open(&filled(5, tiny()), StoreOptions { quota_bytes: Some(500), ..tiny() }).unwrap();
    assert_eq!(send(&mut store, 16..17), Err(WriteError::Quota(500)));
}

#[test]
fn the_lock_admits_one_process() {
    let folder = tempfile::tempdir().unwrap();
    let held = Lock::take(folder.path()).unwrap();
    assert!(matches!(Lock::take(folder.path()), Err(StoreError::Locked(_))));
    drop(held);
    assert!(Lock::take(folder.path()).is_ok());
}

#[test]
fn every_folder_on_the_way_to_a_data_folder_is_synced() {
    let disk = Sim::default();
    disk::files::sync_ancestors(&disk, "/a/b/data".as_ref()).unwrap();
    assert_eq!(disk.state().synced_folders, ["/a/b", "/a", "/"].map(std::path::PathBuf::from));
}

#[test]
fn commits_to_one_segment_share_one_mapping() {
    let mappings = |commits| filled(commits, StoreOptions::default()).state().mappings;
    assert_eq!(mappings(20), mappings(1));
}
