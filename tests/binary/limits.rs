//! Full disks, oversized input, and clients that misbehave.

use std::io::{BufReader, Write};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::harness::*;

#[cfg(target_os = "linux")]
#[test]
fn with_no_room_rows_are_refused_scores_go_on_and_storing_resumes() {
    let home = Home::new();
    let daemon = home.serve("");
    daemon.say(lines(0..3000));
    daemon.settled(3000);
    let limit_files_to = |bytes| {
        rustix::process::prlimit(Some(daemon.pid()), Resource::Fsize, Rlimit { current: bytes, maximum: None }).unwrap()
    };
    limit_files_to(daemon.status()["store"]["bytes"].as_u64().map(|bytes| bytes + 10));
    home.write("inbox/a.parquet", parquet(4000..5000));
    let replies = daemon.say(lines(3000..3001) + "1:1\n");
    assert!(
        replies[0].starts_with("error: the store cannot write: File too large") && replies[1].parse::<f64>().is_ok(),
        "{replies:?}"
    );
    assert_eq!(daemon.request("POST /v1/samples", "", lines(3000..3001)).status, 507);
    assert_eq!(daemon.metric("ansps_store_writable"), 0.0);
    limit_files_to(Some(2000));
    assert_eq!(
        (daemon.call("POST /v1/checkpoint").status, daemon.metric("ansps_checkpoint_failures_total")),
        (500, 1.0)
    );

    limit_files_to(None);
    daemon.settled(4000);
    daemon.say(lines(3000..4000));
    assert_eq!((daemon.call("POST /v1/checkpoint").status, daemon.metric("ansps_store_writable")), (200, 1.0));
    assert!(sorted(&home.run("store dump").ok()) == sorted(&lines(0..5000)));
}

#[test]
fn input_past_a_limit_is_refused_and_the_next_row_is_taken() {
    let home = Home::new();
    let daemon = home.serve("--max-features 3 --task multiclass");
    let wide = format!("1{}\n", " 1:1".repeat((1 << 20) + 1));
    let classes: String = (0..1001).map(|class| format!("{class}\n")).collect();
    for (input, refusal) in [
        ("1 1:1 ".repeat(4 << 20) + "\n", "longer than 16 MiB"),
        (wide, "more than 1048576 features"),
        (format!("1 | {}\n", "n".repeat(1025)), "longer than 1024 bytes"),
        ("1 1:1 2:1 3:1 4:1\n".into(), "limit of 3 distinct features"),
        (classes, "limit of 1000 classes"),
    ] {
        let replies = daemon.say(input + "1 1:1\n");
        let [.., refused, next] = &replies[..] else { panic!("{replies:?}") };
        assert!(refused.contains(refusal) && next.parse::<f64>().is_ok(), "{refused} {next}");
    }
    let too_long =
        Answer::parse(&exchange(&daemon.http, b"POST /v1/samples HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n"));
    assert!(too_long.status == 413 && too_long.body.contains("limit of 64 MiB"));
}

#[test]
fn a_connection_past_the_limit_is_told_so() {
    let home = Home::new();
    let daemon = home.serve("--max-connections 2");
    let mut held: Vec<_> = (0..2).map(|_| connect(&daemon.socket)).collect();
    assert!(read_line(&mut BufReader::new(connect(&daemon.socket))).contains("too many connections"));
    held.pop();
    wait_for("a free place", || daemon.say("1:1\n").first()?.parse::<f64>().ok());
}

#[test]
fn a_thousand_idle_slow_and_deaf_clients_block_no_other() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(
        Resource::Nofile,
        Rlimit { current: limit.maximum.map(|most| most.min(10_240)).or(Some(10_240)), ..limit },
    )
    .unwrap();
    let home = Home::new();
    let daemon = home.serve("");
    let hold = |client: usize| {
        let mut stream = connect(if client % 4 == 3 { &daemon.http } else { &daemon.socket });
        stream.write_all([&b""[..], b"1 1:1 2:", b"1:1\n", b"GET /v1/st"][client % 4]).unwrap();
        stream
    };
    let held: Vec<_> = (0..1000).map(hold).collect();
    // These send without reading until the daemon stops taking it, which it must.
    let flood = format!("{}| a\n", "t".repeat(1000)).repeat(64);
    for mut deaf in held.iter().skip(2).step_by(100) {
        deaf.set_write_timeout(Some(std::time::Duration::from_millis(300))).unwrap();
        let error = (0..4000).find_map(|_| deaf.write_all(flood.as_bytes()).err());
        let error = error.expect("the daemon read 256 MB from a client that reads nothing");
        assert_eq!(error.kind(), std::io::ErrorKind::WouldBlock, "the client must be held up, not dropped");
    }
    assert_eq!(daemon.say(lines(0..100)).len(), 100);
    daemon.settled(100);
    assert!(daemon.metric("ansps_connections{port=\"socket\"}") >= 750.0);
    daemon.stop();
}
