//! The line protocol.

use std::io::{BufReader, Write};

use crate::harness::*;

#[test]
fn each_line_gets_one_reply_in_order_and_a_bad_one_costs_no_other() {
    let home = Home::new();
    let daemon = home.serve("");
    daemon.say("1 1:1\n0 2:1\n".repeat(50));
    daemon.settled(100);
    let replies = daemon.say("1:1\n\n1 1:x\r\n0 'a-tag | 2\n5 1:1\n# note\n{\"features\":{\"1\":1}}\n1 9:1\n");
    let score = |at: usize| replies[at].split(' ').next().unwrap().parse::<f64>().unwrap();
    assert_eq!(replies.len(), 7, "{replies:?}");
    assert!(
        score(0) > 0.9
            && score(2) < -0.9
            && replies[2].ends_with(" a-tag")
            && score(5) == score(0)
            && score(6) == score(4),
        "{replies:?}"
    );
    assert_eq!(replies[1], "error: the value in \"1:x\" is not a number");
    assert!(
        replies[3].starts_with("error: the label \"5\" is a third class") && replies[3].contains("--task multiclass")
    );

    assert_eq!(daemon.settled(102)["rejected_rows"], 2);
    assert_eq!(daemon.metric("ansps_rows_rejected_total{cause=\"class\",source=\"socket\"}"), 1.0);
    let kept: Vec<serde_json::Value> =
        home.read("ansps-data/rejected.jsonl").lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(
        kept.iter().map(|entry| (entry["place"].as_u64().unwrap(), entry["row"].as_str().unwrap())).collect::<Vec<_>>(),
        [(3, "1 1:x"), (5, "5 1:1")]
    );
}

#[test]
fn many_clients_at_once_are_all_stored() {
    let home = Home::new();
    let daemon = home.serve("");
    std::thread::scope(|scope| {
        for client in 0..20 {
            let daemon = &daemon;
            scope.spawn(move || assert_eq!(daemon.say(lines(client * 3000..(client + 1) * 3000)).len(), 3000));
        }
    });
    assert!(sorted(&home.run("store dump").ok()) == sorted(&lines(0..60_000)));
}

#[test]
fn a_line_that_is_cut_off_is_never_stored() {
    let home = Home::new();
    let daemon = home.serve("");
    let replies = daemon.say("ansps/1 producer=p\n1 1:1\n0 2:1 3:0.12");
    assert!(replies.len() == 3 && replies[2].contains("middle of a line"), "{replies:?}");
    assert_eq!(daemon.say("ansps/1 producer=p replies=acks\n0 2:1 3:0.125\n"), ["ok next=2", "ack 2"]);
    assert_eq!(home.run("store dump").ok(), "1 1:1\n0 2:1 3:0.125\n");
}

#[test]
fn a_producer_may_repeat_itself_but_not_skip_ahead() {
    let home = Home::new();
    let daemon = home.serve("");
    let replies = daemon.say("ansps/1 producer=p replies=acks\n1 1:1\n\nbad line\n1:1\n");
    assert!(
        replies[1].starts_with("error: line 3: ")
            && replies[2] == "error: line 4: the row has no label"
            && replies[3] == "ack 4",
        "{replies:?}"
    );
    drop(daemon);
    let daemon = home.serve("");
    assert_eq!(daemon.say("ansps/1 producer=p first=1\n1 1:1\n\n\n\n0 2:1\n").len(), 3);
    assert!(daemon.say("ansps/1 producer=p first=9\n1 3:1\n")[0].contains("go on from number 6"));
    assert_eq!(home.run("store dump").ok(), "1 1:1\n0 2:1\n");
}

#[test]
fn an_arrow_stream_is_acknowledged_batch_by_batch() {
    let home = Home::new();
    let daemon = home.serve("");
    for hello in ["ansps/1 producer=p\n", "ansps/1 producer=p first=1\n"] {
        let mut stream = connect(&daemon.socket);
        let mut replies = BufReader::new(stream.try_clone().unwrap());
        stream.write_all(hello.as_bytes()).unwrap();
        assert!(read_line(&mut replies).starts_with("ok next="));
        let mut writer = arrow_ipc::writer::StreamWriter::try_new(stream, &table(0..0).schema()).unwrap();
        for rows in [0..40_000, 40_000..40_000, 40_000..40_007] {
            writer.write(&table(rows.clone())).and_then(|()| writer.flush()).unwrap();
            assert_eq!(read_line(&mut replies), format!("ack {}", rows.end));
        }
        writer.finish().unwrap();
        assert_eq!(read_line(&mut replies), "");
    }
    assert!(home.run("store dump").ok() == lines(0..40_007));
    assert!(daemon.say(b"\xff\xff\xff\xff\x08\0\0\0rubbish!")[0].starts_with("error: not a readable Arrow IPC stream"));
}

#[test]
fn save_takes_a_checkpoint_where_the_daemon_chooses() {
    let home = Home::new();
    let daemon = home.serve("");
    assert_eq!(daemon.say("1 | a\n-1 | b\nsave_elsewhere|\n").len(), 2);
    assert_eq!(home.run("checkpoints show ansps-data/checkpoints/latest.ansps --json").json()["rows"], 2);
    assert!(!home.path("elsewhere").exists());
}

#[test]
fn a_multiclass_reply_is_the_class() {
    let home = Home::new();
    let daemon = home.serve("--task multiclass");
    daemon.say("cat | purr\ndog | bark\nowl | hoot\n".repeat(30));
    daemon.settled(90);
    assert_eq!(daemon.say("| hoot\nt| purr\n"), ["owl", "cat t"]);
}
