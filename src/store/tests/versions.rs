//! What older builds wrote, and what newer ones may write.

use super::*;
use crate::store::log::frame::{Kind, RECORD_HEADER, SEGMENT_HEADER, stamp};
use crate::store::log::payload::Payload;

#[test]
fn version_1_opens_with_no_room_and_no_change() {
    for (disk, stored) in starts().into_iter().skip(1) {
        let before = disk.files();
        disk.state().capacity = Some(0);
        assert_eq!(open(&disk, tiny()).unwrap().1, up_to(stored));
        assert_eq!(disk.files(), before);
    }
}

#[test]
fn an_upgraded_store_counts_its_segments_and_ages_out_whole() {
    // A repair that saves no row leaves a segment with only a `SYNC` record.
    let repaired = filled(0, tiny());
    repaired.edit(&repaired.files()[0].0, |bytes| bytes[20] ^= 1);
    let original = repair(Arc::new(repaired.clone()), DATA.as_ref()).unwrap().original.unwrap();
    repaired.remove(&paths::segment_file(&original, 0)).unwrap();
    for (disk, stored) in starts().into_iter().chain([(as_version_1(repaired), 0)]) {
        let (mut store, _) = open(&disk, by_age()).unwrap();
        assert_eq!(send(&mut store, 1..stored + 2), Ok(vec![stored + 1]));
        let reopened = open(&disk.copy(), tiny()).unwrap().0;
        assert_eq!(
            (store.log.segments.list.len(), store.log.segments.bytes()),
            (reopened.log.segments.list.len(), reopened.log.segments.bytes())
        );
        store.apply_retention(9000).unwrap();
        assert_eq!(Vec::from_iter(disk.files().iter().map(|(_, bytes)| bytes[VERSION_AT])), [3, 3]);
        assert_eq!(open(&disk, tiny()).unwrap().0.rows(), stored + 1..stored + 1);
    }
}

/// Neither opening nor repairing changes anything, and a repair names `what`.
#[track_caller]
fn assert_refused(disk: &Sim, what: &str) {
    let before = disk.files();
    assert!(open(disk, tiny()).is_err());
    let message = repair(Arc::new(disk.clone()), DATA.as_ref()).unwrap_err().to_string();
    assert!(message.contains(what) && message.contains("newer ansps"), "{message}");
    assert_eq!(disk.files(), before);
}

/// A store that ends in `gap` and then this record, with no `SYNC` behind it.
fn ending_in(gap: &[u8], kind: Kind, mut record: Vec<u8>) -> Sim {
    let disk = filled(1, tiny());
    stamp(&mut record, kind, open(&disk, tiny()).unwrap().0.log.segments.salt(), 2);
    disk.edit(&disk.files()[0].0, |bytes| bytes.extend([gap, &record].concat()));
    disk
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let disk = filled(1, tiny());
    disk.edit(&disk.files()[0].0, |bytes| {
        bytes[VERSION_AT] = 4;
        bytes[VERSION_AT + SEGMENT_HEADER / 2] = 4;
    });
    assert_refused(&disk, "format version 4");
}

#[test]
fn an_unknown_kind_of_record_is_never_cut_or_left_out() {
    for gap in [&[][..], &[7; 41]] {
        for payload in [0, 8] {
            assert_refused(&ending_in(gap, Kind::Unknown(*b"HELD"), vec![0; RECORD_HEADER + payload]), "HELD");
        }
    }
}

#[test]
fn an_unknown_kind_of_source_is_never_cut_or_left_out() {
    let mut no_names = Vec::new();
    Vocabulary::default().encode_from(Default::default(), &mut no_names);
    let mut record = Vec::new();
    Payload { arrival: 0, vocabulary: &no_names, position: Some((producer(), 9)), ..Payload::default() }
        .encode(&mut record);
    record[RECORD_HEADER + 8 + no_names.len()] = 200;
    assert_refused(&ending_in(&[], Kind::Rows, record), "kind of source");

    let disk = filled(1, tiny());
    open(&disk, by_age()).unwrap().0.apply_retention(9000).unwrap();
    let base = disk.files().pop().unwrap().0;
    disk.edit(&base, |bytes| reseal(bytes, |body| body[body.len() - state::positions::Positions::ENTRY_BYTES] = 200));
    assert_refused(&disk, "kind of source");
}
