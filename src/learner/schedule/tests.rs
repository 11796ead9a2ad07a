//! The schedule in made-up time, driving a made-up learner.

use std::time::{Duration, Instant};

use super::*;

const MS: Duration = Duration::from_millis(1);

/// What each piece of work costs the learner.
#[derive(Clone, Copy)]
struct Costs {
    follow_steps: u32,
    certifying_steps: u32,
    certifying_time: Duration,
}

const SMALL: Costs = Costs { follow_steps: 1, certifying_steps: 3, certifying_time: Duration::from_millis(2) };
const LARGE: Costs = Costs { certifying_time: Duration::from_millis(200), ..SMALL };

/// When each action but receiving began, in milliseconds.
struct Log(Vec<(u64, Action)>);

const FOLLOW: Action = Action::Start(Work::Follow);
const CERTIFY: Action = Action::Start(Work::Certify);
const SNAPSHOT: Action = Action::Start(Work::Snapshot);

impl Log {
    fn times(&self, wanted: Action) -> Vec<u64> {
        self.0.iter().filter(|(_, action)| *action == wanted).map(|&(time, _)| time).collect()
    }
}

/// Runs until the schedule waits without end and no message is left. A follow step takes a millisecond, and rows
/// that need more than one are a backlog.
fn run(costs: Costs, messages: impl IntoIterator<Item = (u64, Event)>) -> Log {
    let start = Instant::now();
    let mut messages = messages.into_iter().map(|(time, event)| (start + MS * time as u32, event)).peekable();
    let mut schedule = Schedule::new(start);
    let mut now = start;
    let mut steps_to_follow = 0u32;
    let mut steps_to_certify = 0;
    let mut under_way = None;
    let mut log = Vec::new();
    for _ in 0..1_000_000 {
        let progress = match (steps_to_follow, steps_to_certify) {
            (0, 0) => Progress::Settled,
            (0, _) => Progress::CaughtUp,
            _ if costs.follow_steps == 1 => Progress::Followed,
            _ => Progress::Behind,
        };
        let action = schedule.next(now, progress);
        match action {
            Action::Start(work) => {
                assert_eq!(under_way, None);
                steps_to_follow = steps_to_follow.saturating_sub((work != Work::Snapshot).into());
                steps_to_certify -= u32::from(work == Work::Certify);
                let time = if work == Work::Certify { costs.certifying_time } else { MS };
                under_way = Some((now + time, Event::Finished { has_new_model: work != Work::Snapshot }));
                schedule.tell(now, Event::Started(work));
            }
            Action::Publish => schedule.tell(now, Event::Published),
            Action::Receive { until } => {
                let next_messages = messages.peek().into_iter().chain(&under_way).map(|&(time, _)| time);
                let Some(wakes) = until.into_iter().chain(next_messages).min() else { return Log(log) };
                now = now.max(wakes);
                let is_there = |&(time, _): &(Instant, Event)| time <= now;
                while let Some((_, event)) =
                    under_way.take_if(|end| is_there(end)).or_else(|| messages.next_if(is_there))
                {
                    schedule.tell(now, event);
                    if event == Event::RowsChanged {
                        steps_to_follow = costs.follow_steps;
                        steps_to_certify = costs.certifying_steps;
                    }
                }
                continue;
            }
        }
        log.push(((now - start).as_millis() as u64, action));
    }
    panic!("the schedule never comes to rest");
}

fn rows_at(times: impl IntoIterator<Item = u64>) -> impl Iterator<Item = (u64, Event)> {
    times.into_iter().map(|time| (time, Event::RowsChanged))
}

#[test]
fn silence_costs_nothing() {
    assert_eq!(run(SMALL, []).0, []);
    assert_eq!(run(SMALL, [(7, Event::SnapshotWanted)]).0, [(7, SNAPSHOT)]);
}

#[test]
fn a_burst_is_published_at_once_and_certified_when_it_is_over() {
    let log = run(SMALL, rows_at([100, 110, 120]));
    assert_eq!(log.times(FOLLOW), [100, 110, 120]);
    assert_eq!(log.times(CERTIFY), [170, 172, 174]);
    assert_eq!(log.times(Action::Publish), [100, 101, 110, 111, 120, 121, 172, 174, 176]);
}

#[test]
fn a_trickle_into_a_large_store_is_mostly_spent_at_rest() {
    let log = run(LARGE, rows_at((0..600).map(|second| 1000 * second)));
    let certifying = 200 * log.times(CERTIFY).len();
    assert!((20_000..=600_000 / 15).contains(&certifying), "{certifying} ms of 600 s");
    assert_eq!(log.times(FOLLOW).len(), 600);
}

#[test]
fn a_stream_that_never_pauses_is_certified_and_no_row_waits_for_that() {
    for costs in [SMALL, LARGE] {
        let log = run(costs, rows_at(0..100_000));
        let certified: Vec<u64> = log.times(CERTIFY).into_iter().filter(|&time| time < 100_000).collect();
        assert!(certified.len() >= 9 && certified[0] == 10_000, "{certified:?}");
        assert!(certified.windows(2).all(|pair| (10_000..10_210).contains(&(pair[1] - pair[0]))), "{certified:?}");
        assert!(log.times(Action::Publish).into_iter().take(100_000).eq(0..100_000));
    }
}

#[test]
fn new_rows_interrupt_certifying_between_two_iterations() {
    let log = run(LARGE, rows_at([0, 100]));
    assert_eq!(log.times(FOLLOW), [0, 250]);
    assert_eq!(log.times(CERTIFY)[..2], [50, 250 + 15 * 200]);
}

#[test]
fn a_long_backlog_is_published_as_it_goes_and_holds_a_snapshot_up_for_a_second_at_most() {
    let messages = [(0, Event::RowsChanged), (10, Event::SnapshotWanted)];
    let long = run(Costs { follow_steps: 5000, ..SMALL }, messages);
    assert_eq!(long.times(Action::Publish)[..3], [0, 1, 2]);
    assert_eq!(long.times(SNAPSHOT), [1010]);
    assert!(long.times(Action::Publish).contains(&1010), "a snapshot is of a published model");
    assert_eq!(run(Costs { follow_steps: 30, ..SMALL }, messages).times(SNAPSHOT), [30]);
}
