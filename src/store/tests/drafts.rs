//! Drafts beside a store that goes on. The other tests put them through faults.

use super::*;

fn commit_text(store: &mut Store, text: &str) {
    store.stage(&batch(text, 0), None, 0, |_| Ok(())).unwrap();
    store.commit().unwrap();
}

#[test]
fn a_draft_claims_nothing_whether_it_is_dropped_or_the_process_dies() {
    let disk = filled(2, tiny());
    let (store, _) = open(&disk, tiny()).unwrap();
    let files = disk.files();
    let mark = store.vocabulary().mark();
    let segments = drafted(&store, 7..12).unwrap();
    let killed = disk.copy();
    assert_eq!(killed.files().len(), files.len() + 3);
    drop(segments);
    let (restarted, found) = open(&killed, tiny()).unwrap();
    assert_eq!(found, up_to(6));
    for (disk, store) in [(disk, store), (killed, restarted)] {
        assert_eq!((disk.files(), store.vocabulary().mark(), store.position(producer())), (files.clone(), mark, 6));
    }
}

#[test]
fn other_rows_may_come_before_between_and_after_the_segments_of_a_draft() {
    let disk = filled(2, tiny());
    let (mut store, _) = open(&disk, tiny()).unwrap();
    for segment in drafted(&store, 7..11).unwrap() {
        commit_text(&mut store, "1 | shared own1:1\n");
        assert!(store.adopt(segment).unwrap().is_some());
    }
    send(&mut store, 11..12).unwrap();
    let (reopened, found) = open(&disk, tiny()).unwrap();
    assert_eq!(found, [1, 2, 3, 4, 5, 6, 1, 7, 8, 1, 9, 10, 11]);
    assert_eq!((store.rows(), store.log.segments.bytes()), (reopened.rows(), reopened.log.segments.bytes()));
}

#[test]
fn a_draft_is_not_adopted_after_a_new_name_or_a_move_of_its_source() {
    let new_name = |store: &mut Store| commit_text(store, "99 | shared own99:99\n");
    let moved = |store: &mut Store| {
        store.stage(&crate::rows::Batch::empty(7), Some(Origin::new(producer(), 6)), 0, |_| Ok(())).unwrap();
        store.commit().unwrap();
    };
    for change in [new_name, moved] {
        let disk = filled(2, tiny());
        let (mut store, _) = open(&disk, tiny()).unwrap();
        let segment = drafted(&store, 7..9).unwrap().remove(0);
        change(&mut store);
        assert!(store.adopt(segment).unwrap().is_none());
        assert!(!disk.files().iter().any(|(path, _)| paths::is_draft(path)));
        assert!(!open(&disk, tiny()).unwrap().1.contains(&8));
    }
}

#[test]
fn a_draft_takes_no_more_room_than_the_store_may() {
    let retention = Retention { bytes: Some(2000), age: None };
    for options in [StoreOptions { quota_bytes: Some(2000), ..tiny() }, StoreOptions { retention, ..tiny() }] {
        let (store, _) = open(&filled(2, tiny()), options).unwrap();
        assert!(drafted(&store, 7..10).is_ok());
        assert!(drafted(&store, 7..40).is_err());
    }
}

#[test]
fn a_draft_is_not_adopted_once_retention_has_freed_features() {
    let (mut store, _) = open(&filled(20, tiny()), by_age()).unwrap();
    let size = store.vocabulary().mark();
    let segment = drafted(&store, 61..63).unwrap().remove(0);
    store.apply_retention(9000).unwrap();
    assert!(store.names.take_freed().is_some());
    // As many names as before, but other ones.
    let names: String = (store.vocabulary().mark()[0]..size[0]).map(|name| format!(" new{name}")).collect();
    commit_text(&mut store, &format!("1 |{names}\n"));
    assert_eq!(store.vocabulary().mark(), size);
    assert!(store.adopt(segment).unwrap().is_none());
}
