//! Operations that fail, and processes that die, at every point of a workload.

use super::sim::Operation;
use super::*;

const ROWS: u64 = 36;

fn with_retention() -> StoreOptions {
    StoreOptions { retention: Retention { bytes: Some(2400), age: None }, ..tiny() }
}

/// Opens the store and sends rows, trying each commit twice. Returns the last row acknowledged.
fn workload(disk: &Sim) -> u64 {
    let Ok((mut store, _)) = open(disk, with_retention()) else { return 0 };
    let mut acknowledged = 0;
    while acknowledged < ROWS && (0..2).any(|_| send(&mut store, acknowledged + 1..acknowledged + 4).is_ok()) {
        acknowledged += 3;
        let _ = store.apply_retention(0);
    }
    acknowledged
}

/// The store has each acknowledged row that retention has not dropped, once, and takes the rest.
fn check(disk: &Sim, acknowledged: u64) {
    let (mut store, found) = open(disk, tiny()).unwrap();
    let kept = store.rows();
    assert_eq!(found, up_to(kept.end)[kept.start as usize..]);
    assert!(kept.end >= acknowledged && store.position(producer()) == kept.end, "{kept:?} after {acknowledged}");
    assert!(kept.start == 0 || kept.end - kept.start >= 12, "retention dropped too much: {kept:?}");
    assert_eq!(send(&mut store, 1..ROWS + 2).unwrap(), up_to(ROWS + 1)[kept.end as usize..]);
}

/// Checks the disk as a restart finds it, as power cuts leave it, and after one and then the other.
fn check_every_ending(disk: &Sim, acknowledged: u64, random: &mut fastrand::Rng) {
    disk.heal();
    for _ in 0..6 {
        let cut = disk.copy();
        cut.cut_power(random);
        check(&cut, acknowledged);
    }
    check(disk, acknowledged);
    disk.cut_power(random);
    assert_eq!(open(disk, tiny()).unwrap().1.last(), Some(&(ROWS + 1)));
}

#[test]
fn the_failure_of_any_one_operation_loses_nothing() {
    let (mut random, mut faults) = (fastrand::Rng::with_seed(1), 0);
    for operation in [Operation::Write, Operation::Sync, Operation::Rename, Operation::Other] {
        for passes in 0.. {
            let disk = Sim::default();
            disk.state().fail_after = Some((operation, passes));
            let acknowledged = workload(&disk);
            if disk.state().faults == 0 {
                assert!(passes > 3);
                break;
            }
            assert!(
                operation == Operation::Sync || acknowledged == ROWS || acknowledged == 0,
                "only a failed fsync stops the store"
            );
            check_every_ending(&disk, acknowledged, &mut random);
            faults += 1;
        }
    }
    println!("faults: {faults} failed operations, {} power cuts", 7 * faults);
}

#[test]
fn death_at_any_point_loses_nothing() {
    let mut random = fastrand::Rng::with_seed(2);
    for passes in 0.. {
        let disk = Sim::default();
        disk.state().die_after = Some(passes);
        let acknowledged = workload(&disk);
        if disk.state().die_after != Some(0) {
            return println!("faults: {passes} deaths, {} power cuts", 7 * passes);
        }
        check_every_ending(&disk, acknowledged, &mut random);
    }
}

#[test]
fn a_failed_fsync_is_never_tried_again() {
    let disk = filled(1, StoreOptions::default());
    let (mut store, _) = open(&disk, StoreOptions::default()).unwrap();
    disk.state().fail_after = Some((Operation::Sync, 0));
    assert!(matches!(send(&mut store, 4..7), Err(WriteError::Stopped(_))));
    let before = disk.files();
    assert!(matches!(send(&mut store, 4..7), Err(WriteError::Stopped(_))));
    assert_eq!((disk.files(), open(&disk, tiny()).unwrap().1), (before, up_to(3)));
}

#[test]
fn a_full_disk_refuses_rows_and_takes_them_once_there_is_room() {
    let capacities = (150..1500).step_by(3);
    for capacity in capacities.clone() {
        let disk = Sim::default();
        let (mut store, _) = open(&disk, tiny()).unwrap();
        disk.state().capacity = Some(capacity);
        let refused =
            (0..).map(|commit| 3 * commit + 1).find(|&first| send(&mut store, first..first + 3).is_err()).unwrap();
        assert_eq!(
            open(&disk.copy(), tiny()).map(|(_, found)| found).ok(),
            Some(up_to(refused - 1)),
            "a full disk still opens, at {capacity}"
        );
        disk.heal();
        assert_eq!(send(&mut store, refused..refused + 3).unwrap().len(), 3);
        assert_eq!(open(&disk, tiny()).unwrap().1, up_to(refused + 2));
    }
    println!("faults: {} full disks", capacities.count());
}

#[test]
fn death_during_a_repair_leaves_the_old_store_or_the_new() {
    let (damaged, mut random) = (filled(8, tiny()), fastrand::Rng::with_seed(3));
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
    let disk = filled(1, StoreOptions::default());
    let (mut store, _) = open(&disk, StoreOptions::default()).unwrap();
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
