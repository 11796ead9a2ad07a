//! Random moves against the simplest model of a store: the count of acknowledged rows.

use proptest::prelude::*;

use super::sim::Operation;
use super::*;

#[derive(Clone, Debug)]
enum Move {
    /// Batches of these sizes in one commit, starting this many rows before the first unacknowledged one.
    Send {
        repeated: u64,
        batches: Vec<u64>,
    },
    /// A draft of this many rows, of which only the first segments are adopted.
    Draft {
        rows: u64,
        adopted: usize,
    },
    Retain,
    Fail(Operation, usize),
    Reopen,
    PowerCut(u64),
}

fn any_move() -> impl Strategy<Value = Move> {
    let operation = prop::sample::select(&[Operation::Write, Operation::Sync, Operation::Rename, Operation::Other][..]);
    prop_oneof![
        6 => (0..4u64, prop::collection::vec(0..5u64, 1..4)).prop_map(|(repeated, batches)| Move::Send { repeated, batches }),
        3 => (1..6u64, 0..4usize).prop_map(|(rows, adopted)| Move::Draft { rows, adopted }),
        1 => Just(Move::Retain),
        2 => (operation, 0..3usize).prop_map(|(operation, passes)| Move::Fail(operation, passes)),
        1 => Just(Move::Reopen),
        1 => any::<u64>().prop_map(Move::PowerCut),
    ]
}

proptest! {
    #![proptest_config(crate::testing::seeded(600))]
    #[test]
    fn acknowledged_rows_are_there_once_after_any_moves(start in 0..4usize, moves in prop::collection::vec(any_move(), 1..50)) {
        let options = StoreOptions { retention: Retention { bytes: Some(3000), age: None }, ..tiny() };
        let (disk, mut acknowledged) = starts().remove(start);
        let mut store = open(&disk, options).unwrap().0;
        for step in moves.into_iter().chain([Move::PowerCut(0)]) {
            match step {
                Move::Send { repeated, batches } => {
                    let mut after = acknowledged.saturating_sub(repeated);
                    for size in batches {
                        store.stage(&rows(after + 1..after + size + 1), Some(Origin::new(producer(), after)), 0, |_| Ok(())).unwrap();
                        after += size;
                    }
                    if let Ok(commit) = store.commit() {
                        prop_assert_eq!(numbers(&commit.runs, store.vocabulary()), (acknowledged + 1..=after).collect::<Vec<_>>());
                        acknowledged = acknowledged.max(after);
                    }
                }
                Move::Draft { rows, adopted } => {
                    let segments = drafted(&store, acknowledged + 1..acknowledged + rows + 1).unwrap_or_default();
                    for segment in segments.into_iter().take(adopted) {
                        let Ok(commit) = store.adopt(segment) else { break };
                        for number in numbers(&commit.unwrap().runs, store.vocabulary()) {
                            acknowledged += 1;
                            prop_assert_eq!(number, acknowledged);
                        }
                    }
                }
                Move::Retain => {
                    // It may meet an injected fault.
                    let _ = store.apply_retention(0);
                }
                Move::Fail(operation, passes) => disk.state().fail_after = Some((operation, passes)),
                Move::Reopen | Move::PowerCut(_) => {
                    disk.heal();
                    if let Move::PowerCut(seed) = step {
                        disk.cut_power(&mut fastrand::Rng::with_seed(seed));
                    }
                    let found;
                    (store, found) = open(&disk, options).unwrap();
                    // Rows that were never acknowledged may be there too, and from now on must stay.
                    prop_assert!(store.rows().end >= acknowledged);
                    acknowledged = store.rows().end;
                    prop_assert_eq!(store.position(producer()), acknowledged);
                    prop_assert_eq!(&found[..], &up_to(acknowledged)[store.rows().start as usize..]);
                }
            }
        }
    }
}
