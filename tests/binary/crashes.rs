//! SIGKILL, under load from both sources.

use std::io::{BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::harness::*;

#[test]
fn half_by_file_and_half_by_socket_survive_a_kill_and_match_train() {
    let home = Home::new();
    let daemon = home.serve("");
    (0..4).for_each(|part| home.write(&format!("inbox/part-{part}.parquet"), parquet(part * 2500..(part + 1) * 2500)));
    daemon.status_when(|status| status["stored_rows"].as_u64() > Some(0));
    let replies = daemon.say(lines(10_000..20_000));
    assert!(replies.len() == 10_000 && replies.iter().all(|reply| reply.parse::<f64>().is_ok()));
    drop(daemon);

    let status = home.serve("").settled(20_000);
    assert_eq!(sorted(&home.run("store dump").ok()), sorted(&lines(0..20_000)));
    assert_eq!((&status["working_rows"], &status["certified_rows"]), (&20_000.into(), &20_000.into()));
    home.write("all.svm", lines(0..20_000));
    let trained = home.run("train all.svm --json").json();
    assert!(
        (status["objective"].as_f64().unwrap() / trained["objective"].as_f64().unwrap() - 1.0).abs() < 1e-3,
        "{status} {trained}"
    );
}

/// Sends rows as a producer for as long as the daemon lives, and notes the last that was acknowledged.
fn produce(home: &Home, acknowledged: &AtomicU64, is_over: &AtomicBool) -> std::io::Result<()> {
    let mut stream = UnixStream::connect(home.path("socket"))?;
    let mut replies = BufReader::new(stream.try_clone()?);
    let mut number_after = |prefix: &str| -> std::io::Result<u64> {
        let mut line = String::new();
        std::io::BufRead::read_line(&mut replies, &mut line)?;
        assert!(!line.ends_with('\n') || line.starts_with(prefix), "{line}");
        line.strip_prefix(prefix)
            .and_then(|rest| rest.strip_suffix('\n')?.parse().ok())
            .ok_or(std::io::ErrorKind::UnexpectedEof.into())
    };
    stream.write_all(b"ansps/1 producer=p replies=acks\n")?;
    let mut sent = number_after("ok next=")? - 1;
    assert!(sent >= acknowledged.swap(sent, SeqCst), "acknowledged rows were lost");
    while !is_over.load(SeqCst) {
        stream.write_all(lines(sent..sent + 40).as_bytes())?;
        sent += 40;
        while acknowledged.load(SeqCst) < sent {
            acknowledged.store(number_after("ack ")?, SeqCst);
        }
    }
    Ok(())
}

#[test]
fn two_hundred_kills_lose_and_double_nothing() {
    const KILLS: u64 = 200;
    const FILE_ROWS: u64 = 500;
    const FIRST_FILE_ROW: u64 = 8_000_000;
    const OPTIONS: &str = "--listen unix:socket --segment-size 200kB --checkpoint-interval 20ms --window 2000";
    let (home, acknowledged, is_over) = (Home::new(), AtomicU64::new(0), AtomicBool::new(false));
    let mut random = fastrand::Rng::with_seed(1);
    std::thread::scope(|scope| {
        let producer = scope.spawn(|| {
            while produce(&home, &acknowledged, &is_over).is_err() && !is_over.load(SeqCst) {
                std::thread::sleep(Duration::from_millis(1));
            }
        });
        let killer = scope.spawn(|| {
            for kill in 0..KILLS {
                let first = FIRST_FILE_ROW + kill * FILE_ROWS;
                home.write(&format!("inbox/{kill}.parquet"), parquet(first..first + FILE_ROWS));
                // One kill in five falls in the start and the recovery.
                let _process = if kill % 5 == 4 { home.spawn(OPTIONS) } else { home.serve(OPTIONS).process };
                std::thread::sleep(Duration::from_micros(random.u64(..if kill % 5 == 4 { 15_000 } else { 110_000 })));
            }
        });
        let killed = killer.join();
        is_over.store(true, SeqCst);
        killed.and(producer.join()).unwrap();
    });

    let daemon = home.serve(OPTIONS);
    produce(&home, &acknowledged, &is_over).unwrap();
    let produced = acknowledged.load(SeqCst);
    daemon.settled(produced + KILLS * FILE_ROWS);
    let expected = lines(0..produced) + &lines(FIRST_FILE_ROW..FIRST_FILE_ROW + KILLS * FILE_ROWS);
    assert!(produced > KILLS && sorted(&home.run("store dump").ok()) == sorted(&expected));
    println!("faults: {KILLS} kills, over {produced} socket rows and {} file rows", KILLS * FILE_ROWS);
}

fn rows_on_disk(home: &Home) -> usize {
    home.run("store dump").ok().lines().count()
}

#[test]
fn a_kill_in_the_middle_of_a_file_resumes_at_the_next_row() {
    let home = Home::new();
    home.write("inbox/large.parquet", parquet(0..400_000));
    // The quota holds the daemon short of the file's end, however late the kill comes.
    home.serve("--store-quota 4MB").status_when(|status| status["stored_rows"].as_u64() > Some(0));
    let stored = rows_on_disk(&home);
    assert!(0 < stored && stored < 400_000, "the kill fell after {stored} rows");

    home.serve("").status_when(|status| status["stored_rows"].as_u64() >= Some(400_000));
    assert!(home.run("store dump").ok() == lines(0..400_000));
}

#[test]
fn send_carries_on_across_kills_and_sends_nothing_twice() {
    // On a busy machine the sender may be done before a kill, which proves nothing.
    wait_for("both kills to interrupt the sender", || (send_across_kills() < 30_000).then_some(()));
}

/// Returns how many rows were stored at the last kill.
fn send_across_kills() -> usize {
    let home = Home::new();
    home.write("rows.svm", lines(0..30_000));
    let mut daemon = home.serve("--listen unix:socket");
    let sender = home
        .command("send rows.svm --to unix:socket --rate 30000 --json")
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut stored = 0;
    for reached in [3000, 12_000] {
        daemon.status_when(|status| status["stored_rows"].as_u64() >= Some(reached));
        drop(daemon);
        stored = rows_on_disk(&home);
        daemon = home.serve("--listen unix:socket");
    }
    let sent: serde_json::Value = serde_json::from_slice(&sender.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(sent["rows"], 30_000);
    let again = home.run("send rows.svm --to unix:socket --json").json();
    assert_eq!((&again["rows"], &again["already_stored"]), (&0.into(), &30_000.into()));
    assert!(home.run("store dump").ok() == lines(0..30_000));
    stored
}
