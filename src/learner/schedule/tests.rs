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

impl Log {
    fn times(&self, wanted: Action) -> Vec<u64> {
        self.0.iter().filter(|(_, action)| *action == wanted).map(|&(time, _)| time).collect()
    }
}

/// Runs until the schedule waits without end and no message is left. A follow step takes a millisecond.
fn run(costs: Costs, messages: impl IntoIterator<Item = (u64, Event)>) -> Log {
    let start = Instant::now();
    let mut messages = messages.into_iter().map(|(time, event)| (start + MS * time as u32, event)).peekable();
    let mut schedule = Schedule::new(start, 0);
    let mut now = start;
    let mut steps_to_follow = 0;
    let mut steps_to_certify = 0;
    let mut log = Vec::new();
    for _ in 0..1_000_000 {
        let progress = match (steps_to_follow, steps_to_certify) {
            (0, 0) => Progress::Settled,
            (0, _) => Progress::CaughtUp,
            _ => Progress::Behind,
        };
        let started = now;
        let action = schedule.next(now, progress);
        match action {
            Action::Follow => {
                steps_to_follow -= 1;
                now += MS;
            }
            Action::Certify => {
                steps_to_certify -= 1;
                now += costs.certifying_time;
            }
            Action::Publish | Action::Snapshot => {}
            Action::Receive { until } => {
                let next_message = messages.peek().map(|&(time, _)| time);
                let Some(wakes) = until.into_iter().chain(next_message).min() else { return Log(log) };
                now = now.max(wakes);
                while let Some((_, event)) = messages.next_if(|&(time, _)| time <= now) {
                    schedule.tell(now, event);
                    if event == Event::RowsChanged {
                        steps_to_follow = costs.follow_steps;
                        steps_to_certify = costs.certifying_steps;
                    }
                }
            }
        }
        if !matches!(action, Action::Receive { .. }) {
            log.push(((started - start).as_millis() as u64, action));
        }
        schedule.tell(now, Event::Done(action, started));
    }
    panic!("the schedule never comes to rest");
}

fn rows_at(times: impl IntoIterator<Item = u64>) -> impl Iterator<Item = (u64, Event)> {
    times.into_iter().map(|time| (time, Event::RowsChanged))
}

#[test]
fn silence_costs_nothing() {
    assert_eq!(run(SMALL, []).0, []);
    assert_eq!(run(SMALL, [(7, Event::SnapshotWanted)]).0, [(7, Action::Snapshot)]);
}

#[test]
fn a_burst_is_published_at_once_and_certified_when_it_is_over() {
    let log = run(SMALL, rows_at([100, 110, 120]));
    assert_eq!(log.times(Action::Follow), [100, 110, 120]);
    assert_eq!(log.times(Action::Certify), [170, 172, 174]);
    assert_eq!(log.times(Action::Publish), [101, 111, 121, 172, 176]);
}

#[test]
fn a_trickle_into_a_large_store_is_mostly_spent_at_rest() {
    let log = run(LARGE, rows_at((0..600).map(|second| 1000 * second)));
    let certifying = 200 * log.times(Action::Certify).len();
    assert!((20_000..=600_000 / 15).contains(&certifying), "{certifying} ms of 600 s");
    assert_eq!(log.times(Action::Follow).len(), 600);
}

#[test]
fn a_stream_that_never_pauses_is_still_published_and_certified() {
    for (costs, period) in [(SMALL, 10_000), (LARGE, 200 * 200)] {
        let log = run(costs, rows_at(0..100_000));
        let certified: Vec<u64> = log.times(Action::Certify).into_iter().filter(|&time| time < 100_000).collect();
        assert!(certified.len() >= 3 && certified[0] == 10_000, "{certified:?}");
        assert!(
            certified.windows(2).all(|pair| (period..period + 210).contains(&(pair[1] - pair[0]))),
            "{certified:?}"
        );

        let longest_wait = log.times(Action::Publish).windows(2).map(|pair| pair[1] - pair[0]).take(90_000).max();
        assert!(longest_wait <= Some(costs.certifying_time.as_millis() as u64 + 1), "{longest_wait:?}");
    }
}

#[test]
fn new_rows_interrupt_certifying_between_two_iterations() {
    let log = run(LARGE, rows_at([0, 100]));
    assert_eq!(log.times(Action::Follow), [0, 250]);
    assert_eq!(log.times(Action::Certify)[..2], [50, 250 + 15 * 200]);
}

#[test]
fn a_long_backlog_is_published_as_it_goes_and_holds_a_snapshot_up_for_a_second_at_most() {
    let messages = [(0, Event::RowsChanged), (10, Event::SnapshotWanted)];
    let long = run(Costs { follow_steps: 5000, ..SMALL }, messages);
    assert_eq!(long.times(Action::Publish)[..3], [50, 100, 150]);
    assert_eq!(long.times(Action::Snapshot), [1010]);
    assert!(long.times(Action::Publish).contains(&1010), "a snapshot is of a published model");
    assert_eq!(run(Costs { follow_steps: 30, ..SMALL }, messages).times(Action::Snapshot), [30]);
}
