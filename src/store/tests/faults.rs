//! Operations that fail, and processes that die, at every point of a workload. The workload also starts
//! on version 1 stores, so the step to version 2 meets every fault.

use super::sim::Operation;
use super::*;

const ROWS: u64 = 36;

fn with_retention() -> StoreOptions {
    StoreOptions { retention: Retention { bytes: Some(2400), age: None }, ..tiny() }
}

/// Opens the store and sends rows, some by way of drafts, trying each commit twice. Returns the last row acknowledged.
fn workload(disk: &Sim, stored: u64) -> u64 {
    let Ok((mut store, _)) = open(disk, with_retention()) else { return stored };
    let mut acknowledged = stored;
    while acknowledged < ROWS {
        let send = if acknowledged.is_multiple_of(18) { send_drafted } else { send };
        if !(0..2).any(|_| send(&mut store, acknowledged + 1..acknowledged + 4).is_ok()) {
            break;
        }
        acknowledged += 3;
        let _ = store.apply_retention(0);
    }
    acknowledged
}

/// The store has each acknowledged row that retention has not dropped, once, and takes the rest.
fn check(disk: &Sim, acknowledged: u64) {
    let (mut store, found) = open(disk, tiny()).unwrap();
    let kept = store.rows();
    assert!(!disk.files().iter().any(|(path, _)| paths::is_draft(path)));
    let next_name = format!("own{}", kept.end + 1);
    assert_eq!(store.vocabulary().features.column(Feature::Name(&next_name)), None, "a name with no row");
    assert_eq!(found, up_to(kept.end)[kept.start as usize..]);
    assert!(kept.end >= acknowledged && store.position(producer()) == kept.end, "{kept:?} after {acknowledged}");
    assert!(kept.start == 0 || kept.end - kept.start >= 12, "retention dropped too much: {kept:?}");
    assert_eq!(send(&mut store, 1..ROWS + 2).unwrap(), up_to(ROWS + 1)[kept.end as usize..]);
}

fn check_version_1_is_untouched(start: &Sim, disk: &Sim) {
    let before = start.files();
    for (path, bytes) in disk.files().iter().filter(|(path, _)| paths::segment_number(path).is_some()) {
        match before.iter().find(|(old, _)| old == path) {
            Some((_, old)) if old.len() > log::frame::SEGMENT_HEADER => assert_eq!(bytes, old),
            _ => assert_eq!(bytes[VERSION_AT], 3, "{path:?}"),
        }
    }
}

/// Checks the disk as a restart finds it, as power cuts leave it, and after one and then the other.
fn check_every_ending(start: &Sim, disk: &Sim, acknowledged: u64, random: &mut fastrand::Rng) {
    disk.heal();
    for _ in 0..6 {
        let cut = disk.copy();
        cut.cut_power(random);
        check(&cut, acknowledged);
        check_version_1_is_untouched(start, &cut);
    }
    check(disk, acknowledged);
    disk.cut_power(random);
    assert_eq!(open(disk, tiny()).unwrap().1.last(), Some(&(ROWS + 1)));
}

#[test]
fn the_failure_of_any_one_operation_loses_nothing() {
    let (mut random, mut faults) = (fastrand::Rng::with_seed(1), 0);
    let operations = [Operation::Write, Operation::Sync, Operation::Rename, Operation::Other];
    for ((start, stored), operation) in starts().into_iter().flat_map(|start| operations.map(|it| (start.clone(), it)))
    {
        for passes in 0.. {
            let disk = start.copy();
            disk.state().fail_after = Some((operation, passes));
            let acknowledged = workload(&disk, stored);
            if disk.state().faults == 0 {
                assert!(passes > 3);
                break;
            }
            assert!(
                operation == Operation::Sync || acknowledged == ROWS || acknowledged == stored,
                "only a failed fsync stops the store"
            );
            check_every_ending(&start, &disk, acknowledged, &mut random);
            faults += 1;
        }
    }
    println!("faults: {faults} failed operations, {} power cuts", 7 * faults);
}

#[test]
fn death_at_any_point_loses_nothing() {
    let mut random = fastrand::Rng::with_seed(2);
    for (start, stored) in starts() {
        for passes in 0.. {
            let disk = start.copy();
            disk.state().die_after = Some(passes);
            let acknowledged = workload(&disk, stored);
            if disk.state().die_after != Some(0) {
                println!("faults: {passes} deaths, {} power cuts", 7 * passes);
                break;
            }
            check_every_ending(&start, &disk, acknowledged, &mut random);
        }
    }
}

#[test]
fn a_failed_fsync_is_never_tried_again() {
    let disk = Sim::default();
    let (mut store, _) = open(&disk, StoreOptions::default()).unwrap();
    send(&mut store, 1..4).unwrap();
    disk.state().fail_after = Some((Operation::Sync, 0));
    assert!(matches!(send(&mut store, 4..7), Err(WriteError::Stopped(_))));
    let before = disk.files();
    assert!(matches!(send(&mut store, 4..7), Err(WriteError::Stopped(_))));
    assert_eq!((disk.files(), open(&disk, tiny()).unwrap().1), (before, up_to(3)));
}

#[test]
fn death_during_a_repair_leaves_the_old_store_or_the_new() {
    repair_with_deaths(&filled(8, tiny()));
    repair_with_deaths(&as_version_1(filled(8, tiny())));
    let mixed = as_version_1(filled(4, tiny()));
    send(&mut open(&mixed, tiny()).unwrap().0, 13..25).unwrap();
    repair_with_deaths(&mixed);
}

fn repair_with_deaths(damaged: &Sim) {
    let mut random = fastrand::Rng::with_seed(3);
    damaged.edit(&damaged.files()[0].0, |bytes| bytes[130] ^= 1);
    for passes in 0.. {
        let disk = damaged.copy();
        disk.state().die_after = Some(passes);
        let finished = repair(Arc::new(disk.clone()), DATA.as_ref()).is_ok();
        disk.heal();
        disk.cut_power(&mut random);
        if open(&disk, tiny()).is_err() {
            repair(Arc::new(disk.clone()), DATA.as_ref()).unwrap();
        }
        assert_eq!(open(&disk, tiny()).unwrap().1, up_to(24)[3..]);
        if finished {
            return println!("faults: {passes} deaths in repair");
        }
    }
}

#[test]
fn a_failed_write_leaves_no_bytes_and_no_names_behind() {
    let disk = Sim::default();
    let (mut store, _) = open(&disk, StoreOptions::default()).unwrap();
    send(&mut store, 1..4).unwrap();
    let files = disk.files();
    let mark = store.vocabulary().mark();
    disk.state().fail_after = Some((Operation::Write, 0));
    assert!(matches!(send(&mut store, 4..7), Err(WriteError::Failed(_))));
    assert_eq!(disk.files(), files);
    assert_eq!(store.vocabulary().mark(), mark);
}

#[test]
fn a_failed_replacement_leaves_the_old_file_and_no_other() {
    for operation in [Operation::Write, Operation::Sync, Operation::Rename] {
        let disk = Sim::default();
        write_atomically(&disk, "data/file".as_ref(), b"old").unwrap();
        disk.state().fail_after = Some((operation, 0));
        assert!(write_atomically(&disk, "data/file".as_ref(), b"new").is_err());
        assert_eq!(disk.files(), [("data/file".into(), b"old".to_vec())]);
    }
}
