//! A daemon's forests, once they are large enough to grow on a thread of their own.
#![cfg(target_os = "linux")]

use std::ops::Range;
use std::path::PathBuf;

use serde_json::json;

use crate::harness::*;

const AUTO: &str = "--auto --loss squared";
/// Fewer rows are not grown on beside the learner.
const MANY_ROWS: u64 = 10_000;

fn rows(numbers: Range<u64>) -> String {
    let row = |number| {
        let mut random = fastrand::Rng::with_seed(number);
        let (a, b) = (random.f64(), random.f64());
        format!("{}\n", json!({"a": a, "b": b, "label": (9.0 * a).sin() * b + 0.3 * random.f64()}))
    };
    numbers.map(row).collect()
}

/// Its folder in `/proc`, which goes when the thread ends.
fn growing_thread(daemon: &Daemon) -> Option<PathBuf> {
    let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.process.0.id())).unwrap();
    let is_growing = |path: &PathBuf| std::fs::read(path.join("comm")).is_ok_and(|name| name == b"forests\n");
    threads.filter_map(|thread| Some(thread.ok()?.path())).find(is_growing)
}

fn scores(daemon: &Daemon) -> Vec<f64> {
    let answer = daemon.request("POST /v1/predict", "", rows(1_000_000..1_000_050)).json();
    answer["predictions"].as_array().unwrap().iter().map(|row| row["score"].as_f64().unwrap()).collect()
}

fn forests(daemon: &Daemon) -> String {
    let model = daemon.call("GET /v1/model").json();
    let views = model["auto"]["parts"][0]["views"].as_array().unwrap();
    views.iter().map(|view| view["forest"]["trees"].as_array().map(|trees| json!(trees).to_string()).unwrap()).collect()
}

#[test]
fn nothing_waits_for_growing_forests_and_a_restart_keeps_them() {
    let home = Home::new();
    let daemon = home.serve(AUTO);
    daemon.request("POST /v1/samples", "", rows(0..MANY_ROWS)).json();
    daemon.settled(MANY_ROWS);
    let mut stored = MANY_ROWS;
    let mut store = |count: u64| {
        daemon.request("POST /v1/samples", "", rows(stored..stored + count)).json();
        stored += count;
        stored
    };
    let (thread, before) = wait_for("a row to be acknowledged and others scored while the same forests grow", || {
        let before = forests(&daemon);
        store(20);
        let thread = growing_thread(&daemon)?;
        store(1);
        assert_eq!(scores(&daemon).len(), 50);
        thread.exists().then_some((thread, before))
    });
    wait_for("the forests", || (!thread.exists()).then_some(()));
    let stored = store(1);
    daemon.settled(stored);
    let (grown, served) = (forests(&daemon), scores(&daemon));
    assert!(grown != before, "the new forests are served");
    daemon.stop();

    // With another seed, forests that were grown again would be others.
    let daemon = home.serve(&format!("{AUTO} --seed 7"));
    daemon.settled(stored);
    assert!(forests(&daemon) == grown && home.read("log").contains("resumed from the checkpoint"));
    assert!(scores(&daemon).iter().zip(served).all(|(resumed, served)| (resumed - served).abs() < 0.02));
}
