//! Late labels, corrections, forgetting and compaction, against a plain model of what a store should hold.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::sim::Operation;
use super::*;
use crate::format::{Purpose, TableOptions, parse_lines, write_batch_row, write_packed_row};

/// A row's label, if it has one yet, and the name of its one feature. A waiting label has no feature.
type Plain = (Option<u8>, Option<String>);

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    /// In the order in which they were completed, each after its id.
    rows: Vec<(u8, Plain)>,
    held: BTreeMap<u8, Plain>,
}

impl Model {
    fn take(&mut self, id: u8, (label, feature): Plain) {
        if let Some(at) = self.rows.iter().position(|(other, _)| *other == id) {
            if label.is_some() && label != self.rows[at].1.0 {
                let (_, (_, feature)) = self.rows.remove(at);
                self.rows.push((id, (label, feature)));
            }
            return;
        }
        let (old_label, old_feature) = self.held.remove(&id).unwrap_or_default();
        match (label.or(old_label), old_feature.or(feature)) {
            whole @ (Some(_), Some(_)) => self.rows.push((id, whole)),
            half => _ = self.held.insert(id, half),
        }
    }

    fn features(&self) -> impl Iterator<Item = &String> {
        self.rows.iter().map(|(_, row)| row).chain(self.held.values()).filter_map(|row| row.1.as_ref())
    }
}

fn parsed(line: &[u8]) -> (u8, Plain) {
    let row: serde_json::Value = serde_json::from_slice(line).unwrap();
    let feature = row["features"].as_object().unwrap().keys().next().cloned();
    (row["@id"].as_str().unwrap().parse().unwrap(), (row["label"].as_u64().map(|label| label as u8), feature))
}

/// What a dump of the store shows.
fn dumped(disk: &Sim) -> Model {
    let snapshot = Snapshot::read(disk, DATA.as_ref()).unwrap();
    let mut model = Model::default();
    for (_, row) in Vec::from_iter(snapshot.runs()).iter().flat_map(Run::iter) {
        let mut line = Vec::new();
        write_packed_row(row, &snapshot.scan.vocabulary, &mut line);
        model.rows.push(parsed(&line));
    }
    for held in snapshot.held() {
        let mut line = Vec::new();
        write_batch_row(held.to_batch().unwrap().rows().next().unwrap(), &mut line);
        model.held.extend([parsed(&line)]);
    }
    model
}

/// A copy on which no injected fault is waiting.
fn healed(disk: &Sim) -> Sim {
    let copy = disk.copy();
    copy.heal();
    copy
}

fn reopen(disk: &Sim) -> Store {
    Store::open(Arc::new(disk.clone()), DATA.as_ref(), tiny()).unwrap().0
}

fn stage(store: &mut Store, rows: &[(u8, Plain)]) {
    let line = |(id, (label, feature)): &(u8, Plain)| {
        format!(
            "{} '{id}| {}\n",
            label.map_or(String::new(), |it| it.to_string()),
            feature.as_deref().unwrap_or_default()
        )
    };
    let options = TableOptions { id: Some("id".into()), ..TableOptions::default() };
    let batch =
        parse_lines(Purpose::Learn, rows.iter().map(line).collect::<String>().as_bytes(), 0, &options, |_, _| ());
    assert_eq!(store.stage(&batch, None, 0, |_| Ok(())).unwrap().rejections, []);
}

fn forget(store: &mut Store, selection: &Selection) -> Result<(), WriteError> {
    let selected = store.select(selection)?;
    store.forget(&selected, 0)?;
    // This may meet a fault too, and the rows are forgotten all the same.
    let _ = store.live_rows().and_then(|live| store.free_unused_features(&live));
    Ok(())
}

fn by_id(ids: &[u8]) -> Selection {
    Selection { ids: Some(ids.iter().map(u8::to_string).collect()), ..Selection::default() }
}

fn is_on_disk(disk: &Sim, text: &str) -> bool {
    disk.files().iter().any(|(_, bytes)| memchr::memmem::find(bytes, text.as_bytes()).is_some())
}

#[derive(Clone, Debug)]
enum Move {
    /// In one commit: each an id, a label, and whether it has a feature.
    Send(Vec<(u8, Option<u8>, bool)>),
    ForgetIds(Vec<u8>),
    ForgetRows(u64, u64),
    Expire,
    /// The process dies after this many operations.
    Compact(usize),
    Fail(Operation, usize),
    Reopen,
    PowerCut(u64),
}

fn any_move() -> impl Strategy<Value = Move> {
    let id = || 0..12u8;
    let operation = prop::sample::select(&[Operation::Write, Operation::Sync, Operation::Rename, Operation::Other][..]);
    prop_oneof![
        12 => prop::collection::vec((id(), prop::option::of(0..3u8), any::<bool>()), 1..6).prop_map(Move::Send),
        2 => prop::collection::vec(id(), 1..4).prop_map(Move::ForgetIds),
        2 => (1..6u64, 0..3u64).prop_map(|(from, more)| Move::ForgetRows(from, from + more)),
        1 => Just(Move::Expire),
        2 => (0..80usize).prop_map(Move::Compact),
        2 => (operation, 0..4usize).prop_map(|(operation, passes)| Move::Fail(operation, passes)),
        1 => Just(Move::Reopen),
        1 => any::<u64>().prop_map(Move::PowerCut),
    ]
}

proptest! {
    #![proptest_config(crate::testing::seeded(500))]
    #[test]
    fn the_store_holds_what_a_plain_model_does_after_any_moves(moves in prop::collection::vec(any_move(), 1..50)) {
        let disk = Sim::default();
        let mut store = reopen(&disk);
        let mut model = Model::default();
        let mut names = Vec::new();
        for step in moves.into_iter().chain([Move::Compact(usize::MAX)]) {
            let mut next = model.clone();
            let outcome = match step {
                Move::Send(rows) => {
                    let named = |(id, label, has_feature): (u8, Option<u8>, bool)| {
                        names.push(format!("name{}.", names.len()));
                        (id, (label, names.last().cloned().filter(|_| has_feature || label.is_none())))
                    };
                    let rows: Vec<_> = rows.into_iter().map(named).collect();
                    stage(&mut store, &rows);
                    for (id, row) in rows {
                        next.take(id, row);
                    }
                    store.commit().map(|_| ())
                }
                Move::ForgetIds(ids) => {
                    next.rows.retain(|(id, _)| !ids.contains(id));
                    next.held.retain(|id, _| !ids.contains(id));
                    forget(&mut store, &by_id(&ids))
                }
                Move::ForgetRows(from, to) => {
                    next.rows = (1..).zip(next.rows).filter(|(at, _)| !(from..=to).contains(at)).map(|(_, row)| row).collect();
                    forget(&mut store, &Selection { rows: Some(from..=to), ..Selection::default() })
                }
                Move::Expire => {
                    next.held.clear();
                    store.overdue(0).and_then(|overdue| store.expire(&overdue, 0))
                }
                Move::Fail(operation, passes) => {
                    disk.state().fail_after = Some((operation, passes));
                    continue;
                }
                Move::Compact(operations) => {
                    disk.heal();
                    disk.state().die_after = Some(operations);
                    let is_done = compact(Arc::new(disk.clone()), DATA.as_ref()).is_ok();
                    disk.heal();
                    disk.cut_power(&mut fastrand::Rng::with_seed(operations as u64));
                    for name in names.iter().filter(|_| is_done) {
                        prop_assert_eq!(is_on_disk(&disk, name), model.features().any(|it| it == name), "{}", name);
                    }
                    store = reopen(&disk);
                    Ok(())
                }
                Move::Reopen | Move::PowerCut(_) => {
                    disk.heal();
                    if let Move::PowerCut(seed) = step {
                        disk.cut_power(&mut fastrand::Rng::with_seed(seed));
                    }
                    store = reopen(&disk);
                    Ok(())
                }
            };
            if matches!(outcome, Err(WriteError::Stopped(_))) {
                // What was never acknowledged may be there, but only as a whole.
                disk.heal();
                store = reopen(&disk);
                model = if dumped(&disk) == next { next } else { model };
            } else if outcome.is_ok() {
                model = next;
            }
            prop_assert_eq!(&dumped(&healed(&disk)), &model);
            prop_assert_eq!(store.row_count(), model.rows.len() as u64);
            prop_assert_eq!(store.state.held_rows() + store.state.waiting_labels(), model.held.len() as u64);
        }
    }
}

/// Rows 0 to 11 in six commits, of which 2 to 4 and 9 are forgotten, and a held row.
fn with_forgotten_rows() -> (Sim, Model) {
    let disk = Sim::default();
    let mut store = reopen(&disk);
    for id in (0..12).step_by(2) {
        stage(&mut store, &[id, id + 1].map(|id| (id, (Some(id % 2), Some(format!("name{id}."))))));
        store.commit().unwrap();
    }
    stage(&mut store, &[(20, (None, Some("held".into())))]);
    store.commit().unwrap();
    forget(&mut store, &by_id(&[2, 3, 4, 9])).unwrap();
    let model = dumped(&disk);
    assert_eq!((model.rows.len(), model.held.len()), (8, 1));
    (disk, model)
}

#[test]
fn compaction_on_a_disk_with_any_room_loses_nothing_and_leaves_no_file() {
    let (start, model) = with_forgotten_rows();
    let used = start.state().used();
    let mut outcomes = Vec::new();
    for room in (0..12_000).step_by(100) {
        let disk = start.copy();
        disk.state().capacity = Some(used - used.min(9000) + room);
        outcomes.push(compact(Arc::new(disk.clone()), DATA.as_ref()).is_ok());
        assert!(!disk.files().iter().any(|(path, _)| path.ends_with(".segment.compacted")));
        assert_eq!(dumped(&disk), model);
        assert!(outcomes.last() != Some(&true) || !is_on_disk(&disk, "name3."));
    }
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

#[test]
fn no_damaged_byte_brings_a_forgotten_row_back_or_removes_another() {
    let (start, model) = with_forgotten_rows();
    for (path, bytes) in start.files().into_iter().filter(|(path, _)| paths::segment_number(path).is_some()) {
        for offset in (0..bytes.len()).step_by(7) {
            let disk = start.copy();
            disk.edit(&path, |bytes| bytes[offset] ^= 0x10);
            repair(Arc::new(disk.clone()), DATA.as_ref()).unwrap();
            let found = dumped(&disk);
            assert!(found.rows.iter().all(|row| model.rows.contains(row)), "{path:?} at {offset}: {found:?}");
            assert!(found.rows.len() + 2 >= model.rows.len() && reopen(&disk).state.forgotten_rows() == 4);
        }
    }
}

#[test]
fn retention_keeps_the_count_of_the_gaps_that_it_drops() {
    let (disk, _) = with_forgotten_rows();
    let (mut store, _) = Store::open(Arc::new(disk.clone()), DATA.as_ref(), by_age()).unwrap();
    store.apply_retention(60_000).unwrap();
    for store in [store, reopen(&disk)] {
        assert_eq!(
            (store.row_count(), store.state.held_rows(), store.state.gaps.dropped, store.state.forgotten_rows()),
            (0, 0, 4, 4)
        );
    }
}
