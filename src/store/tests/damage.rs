//! Bytes that change after they were written.

use super::*;
use crate::store::record::{RECORD_HEADER, SEGMENT_HEADER};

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
    let disk = filled(12, tiny());
    open(&disk, options).unwrap().0.apply_retention(0).unwrap();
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

#[test]
fn a_newer_version_is_refused_by_name() {
    let disk = filled(1, tiny());
    disk.edit(&disk.files()[0].0, |bytes| {
        bytes[8] = 2;
        bytes[8 + SEGMENT_HEADER / 2] = 2;
    });
    let message = open(&disk, tiny()).err().unwrap().to_string();
    assert!(message.contains("format version 2") && message.contains("newer ansps"), "{message}");
    assert!(repair(Arc::new(disk), DATA.as_ref()).is_err());
}
