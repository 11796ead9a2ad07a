//! Bytes that change after they were written.

use super::*;
use crate::store::log::frame::{Frame, Kind, RECORD_HEADER, SEGMENT_HEADER, stamp};
use crate::store::log::payload::Payload;

#[test]
fn a_cut_at_any_byte_of_the_tail_keeps_every_whole_record() {
    let options = StoreOptions::default();
    let ends: Vec<usize> = (1..=6).map(|commits| filled(commits, options).files()[0].1.len() - RECORD_HEADER).collect();
    let disk = filled(6, options);
    let (path, bytes) = disk.files().remove(0);
    for len in SEGMENT_HEADER..bytes.len() {
        let cut = disk.copy();
        cut.edit(&path, |bytes| bytes.truncate(len));
        let whole = 3 * ends.iter().filter(|&&end| end <= len).count() as u64;
        let (mut store, found) = open(&cut, options).unwrap();
        assert_eq!(found, up_to(whole), "cut at {len}");
        send(&mut store, 1..19).unwrap();
        assert_eq!(open(&cut, options).unwrap().1, up_to(18), "cut at {len}");
    }
    println!("faults: {} cuts", bytes.len() - SEGMENT_HEADER);
}

#[test]
fn a_flipped_byte_anywhere_is_refused_and_repair_loses_at_most_its_record() {
    let options = StoreOptions { retention: Retention { bytes: Some(2400), age: None }, ..tiny() };
    let disk = filled(9, tiny());
    send_drafted(&mut open(&disk, tiny()).unwrap().0, 28..31).unwrap();
    let (mut store, _) = open(&disk, options).unwrap();
    send(&mut store, 31..34).unwrap();
    send(&mut store, 34..37).unwrap();
    store.apply_retention(0).unwrap();
    assert!(disk.files().iter().any(|(_, bytes)| bytes.windows(4).any(|tag| tag == b"DRFT")));
    let (all, files) = (open(&disk, tiny()).unwrap().1, disk.files());
    assert!(files.len() >= 4 && all[0] > 1, "the store has a base and several segments");
    let last_segment = &files[files.len() - 2].0;
    for (path, bytes) in &files {
        for at in 0..bytes.len() {
            let flipped = disk.copy();
            flipped.edit(path, |bytes| bytes[at] ^= 1 << (at % 8));
            let before = flipped.files();
            match open(&flipped, tiny()) {
                // The very last SYNC record holds no row, and cannot be told from a torn one.
                Ok((_, found)) => {
                    assert!(path == last_segment && at >= bytes.len() - RECORD_HEADER && found == all, "{path:?} {at}")
                }
                Err(StoreError::Damaged { damage, .. }) => {
                    assert!(damage.file == *path && damage.offset <= at, "{damage} for {at}");
                    assert_eq!(flipped.files(), before, "a refusal changes nothing");
                    let original = repair(Arc::new(flipped.clone()), DATA.as_ref()).unwrap().original.unwrap();
                    let kept: Vec<_> = flipped
                        .files()
                        .into_iter()
                        .filter(|(path, _)| path.starts_with(&original))
                        .map(|(_, bytes)| bytes)
                        .collect();
                    assert!(kept.iter().eq(before.iter().map(|(_, bytes)| bytes)));
                    let saved = open(&flipped, tiny()).unwrap().1;
                    assert!(
                        saved.len() + 3 >= all.len() && saved.is_sorted() && saved.iter().all(|n| all.contains(n)),
                        "{path:?} {at}: {saved:?}"
                    );
                }
                Err(other) => panic!("{path:?} {at}: {other}"),
            }
        }
    }
    println!("faults: {} flips", files.iter().map(|(_, bytes)| bytes.len()).sum::<usize>());
}

#[test]
fn a_missing_or_shortened_segment_is_refused() {
    let disk = filled(12, tiny());
    let files = disk.files();
    for (path, bytes) in &files[..files.len() - 1] {
        let (removed, shortened) = (disk.copy(), disk.copy());
        removed.remove(path).unwrap();
        shortened.edit(path, |content| content.truncate(bytes.len() - RECORD_HEADER));
        for damaged in [removed, shortened] {
            assert!(matches!(open(&damaged, tiny()), Err(StoreError::Damaged { .. })), "{path:?}");
        }
    }
}

#[test]
fn rows_outlive_the_records_that_named_their_features() {
    let disk = filled(6, StoreOptions::default());
    let path = disk.files().remove(0).0;
    let third_record = filled(2, StoreOptions::default()).files()[0].1.len();
    disk.edit(&path, |bytes| {
        bytes.splice(SEGMENT_HEADER..third_record, [0; 7]);
    });
    let repaired = repair(Arc::new(disk.clone()), DATA.as_ref()).unwrap();
    assert_eq!((repaired.rows, repaired.lost_names), (12, 4));
    let (store, _) = Store::open(Arc::new(disk), DATA.as_ref(), tiny()).unwrap();
    assert_eq!((store.rows(), store.vocabulary().features.feature(0)), (0..12, Feature::Name("lost:0")));
}

/// Why the store refuses to open.
fn refusal(disk: &Sim) -> &'static str {
    match open(disk, tiny()) {
        Err(StoreError::Damaged { damage, .. }) => damage.cause,
        Err(other) => panic!("{other}"),
        Ok((_, found)) => panic!("it opened, with {found:?}"),
    }
}

/// The length of the one segment after this many commits.
fn len_after(commits: u64) -> usize {
    filled(commits, StoreOptions::default()).files()[0].1.len()
}

#[test]
fn a_segment_of_another_store_is_refused() {
    let disk = filled(12, tiny());
    let (path, foreign) = filled(12, tiny()).files().remove(1);
    disk.edit(&path, |bytes| *bytes = foreign);
    assert_eq!(refusal(&disk), "the segment belongs to another store");
}

#[test]
fn a_whole_commit_that_is_missing_is_refused() {
    let disk = filled(3, StoreOptions::default());
    disk.edit(&disk.files()[0].0, |bytes| {
        bytes.drain(len_after(1)..len_after(2));
    });
    assert_eq!(refusal(&disk), "a record is out of sequence");
}

#[test]
fn a_record_is_sound_only_under_the_salt_of_its_store() {
    let mut record = [0; RECORD_HEADER];
    stamp(&mut record, Kind::Sync, 1, 0);
    assert!(Frame::decode(&record, 1).is_ok());
    assert!(Frame::decode(&record, 2).is_err());
}

#[test]
fn a_row_with_a_column_that_has_no_name_is_refused() {
    let mut words = Vec::new();
    crate::rows::pack(rows(1..2).rows().next().unwrap(), &mut Vocabulary::default(), 9, &mut words).unwrap();
    let mut no_names = Vec::new();
    Vocabulary::default().encode_from([0, 0], &mut no_names);
    let mut record = Vec::new();
    Payload { arrival: 0, vocabulary: &no_names, rows: bytemuck::cast_slice(&words), ..Payload::default() }
        .encode(&mut record);
    let disk = filled(0, tiny());
    disk.edit(&disk.files()[0].0, |bytes| *bytes = segment_around(&record[RECORD_HEADER..]));
    assert_eq!(refusal(&disk), "a record's content is malformed");
}

#[test]
fn opening_cuts_a_torn_tail_from_the_file() {
    let disk = filled(2, StoreOptions::default());
    let before = disk.files();
    disk.edit(&before[0].0, |bytes| bytes.extend([7; 100]));
    open(&disk, StoreOptions::default()).unwrap();
    assert_eq!(disk.files(), before);
}

#[test]
fn rows_that_a_restart_has_kept_are_never_again_taken_for_a_torn_tail() {
    let disk = filled(1, tiny());
    let path = disk.files().remove(0).0;
    let rows_end = len_after(1) - RECORD_HEADER;
    disk.edit(&path, |bytes| bytes.truncate(rows_end));
    assert_eq!(open(&disk, tiny()).unwrap().1, up_to(3));
    disk.edit(&path, |bytes| bytes[rows_end - 1] ^= 1);
    assert_eq!(refusal(&disk), "a record fails its checksum");
}

#[test]
fn a_batch_that_is_torn_between_its_records_is_stored_once_when_sent_again() {
    let disk = Sim::default();
    let (mut store, _) = open(&disk, StoreOptions::default()).unwrap();
    send(&mut store, 1..2001).unwrap();
    disk.edit(&disk.files()[0].0, |bytes| bytes.truncate(bytes.len() - RECORD_HEADER - 1));
    let (mut store, found) = open(&disk, StoreOptions::default()).unwrap();
    assert!(!found.is_empty() && found.len() < 2000, "only the last of several records is torn");
    assert_eq!(send(&mut store, 1..2001).unwrap(), up_to(2000)[found.len()..]);
}
