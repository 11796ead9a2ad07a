//! Disks with no room.

use super::*;

/// Leaves no free byte, as another program might.
fn fill_up(disk: &Sim) {
    let mut state = disk.state();
    state.capacity = Some(state.used());
}

#[test]
fn a_full_disk_refuses_rows_and_takes_them_once_there_is_room() {
    // The second range is past what the spares take.
    let rooms = (0..200).step_by(7).chain((4100..5600).step_by(7));
    for (start, stored) in starts() {
        for room in rooms.clone() {
            let disk = start.copy();
            let (mut store, _) = open(&disk, tiny()).unwrap();
            fill_up(&disk);
            *disk.state().capacity.as_mut().unwrap() += room;
            let mut firsts = (stored + 1..).step_by(3);
            let refused = firsts.find(|&first| send(&mut store, first..first + 3).is_err()).unwrap();
            assert_eq!(open(&disk.copy(), tiny()).unwrap().1, up_to(refused - 1), "with {room} bytes");
            disk.heal();
            assert_eq!(send(&mut store, refused..refused + 3).unwrap().len(), 3);
            assert_eq!(open(&disk, tiny()).unwrap().1, up_to(refused + 2));
        }
    }
    println!("faults: {} full disks", starts().len() * rooms.count());
}

#[test]
fn retention_frees_a_full_disk_whenever_it_dies() {
    let mut random = fastrand::Rng::with_seed(4);
    let upgraded = as_version_1(filled(19, tiny()));
    send(&mut open(&upgraded, tiny()).unwrap().0, 58..61).unwrap();
    // Both were written with no retention.
    for start in [filled(20, tiny()), upgraded] {
        fill_up(&start);
        for passes in 0.. {
            let disk = start.copy();
            disk.state().die_after = Some(passes);
            let _ = open(&disk, by_age()).map(|(mut store, _)| store.apply_retention(9000));
            let has_died = disk.state().die_after.take() == Some(0);
            for cuts_power in [false, true, true, true] {
                let disk = disk.copy();
                if cuts_power {
                    disk.cut_power(&mut random);
                }
                open(&disk, by_age()).unwrap().0.apply_retention(9000).unwrap();
                let (mut store, left) = open(&disk, tiny()).unwrap();
                // Only the last record's names stay.
                assert_eq!((left, store.vocabulary().mark()), (vec![], [4, 0]), "after {passes}");
                assert_eq!(send(&mut store, 1..62), Ok(vec![61]), "after {passes}");
            }
            if !has_died {
                break;
            }
        }
    }
}

#[test]
fn retention_goes_on_while_another_writer_takes_all_that_it_frees() {
    // Enough names for the spare to have grown several times.
    let disk = filled(200, tiny());
    let mut first_kept = 0;
    for bytes in [30_000, 29_000, 20_000, 2000] {
        fill_up(&disk);
        let options = StoreOptions { retention: Retention { bytes: Some(bytes), age: None }, ..tiny() };
        let (mut store, _) = open(&disk, options).unwrap();
        store.apply_retention(0).unwrap();
        assert!(store.rows().start > first_kept && store.log.segments.bytes() <= bytes);
        first_kept = store.rows().start;
    }
    assert_eq!(open(&disk, tiny()).unwrap().1, up_to(600)[first_kept as usize..]);
}

#[test]
fn a_size_limit_frees_a_disk_that_one_large_segment_has_filled() {
    let disk = filled(40, StoreOptions::default());
    fill_up(&disk);
    let options = StoreOptions { retention: Retention { bytes: Some(2000), age: None }, ..tiny() };
    let (mut store, _) = open(&disk, options).unwrap();
    assert!(send(&mut store, 121..122).is_err());
    store.apply_retention(0).unwrap();
    assert_eq!(send(&mut store, 121..122), Ok(vec![121]));
}

#[test]
fn version_1_on_a_full_disk_gives_up_as_few_other_files_as_it_must() {
    let mut random = fastrand::Rng::with_seed(5);
    let expendable = ["a", "b", "c"].map(|name| vec![std::path::PathBuf::from(name)]);
    let free = |disk: &Sim| {
        let (mut store, _) = open(disk, by_age()).ok()?;
        if store.apply_retention(9000).is_err() && store.make_room_for_retention(&expendable) {
            store.apply_retention(9000).ok()?;
        }
        Some(store.rows())
    };
    let start = |sizes: [usize; 3]| {
        let disk = as_version_1(filled(19, tiny()));
        for (names, size) in expendable.iter().zip(sizes) {
            write_atomically(&disk, &names[0], &vec![1; size]).unwrap();
        }
        disk.sync_folder("".as_ref()).unwrap();
        fill_up(&disk);
        disk
    };
    let left = |disk: &Sim| expendable.each_ref().map(|names| disk.read(&names[0]).is_ok());

    let too_small = start([10, 10, 10]);
    assert_eq!((free(&too_small), left(&too_small)), (Some(0..57), [true; 3]));
    let enough = start([10, 2000, 2000]);
    for passes in 0..60 {
        let disk = enough.copy();
        disk.state().die_after = Some(passes);
        free(&disk);
        disk.heal();
        disk.cut_power(&mut random);
        assert_eq!(send(&mut open(&disk, tiny()).unwrap().0, 1..59), Ok(vec![58]), "after {passes}");
    }
    assert_eq!((free(&enough), left(&enough)), (Some(57..57), [false, false, true]));
}
