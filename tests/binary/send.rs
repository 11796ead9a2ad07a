//! `ansps send` on inputs that are still being written.

use std::io::Write;
use std::process::Stdio;

use crate::harness::*;

#[test]
fn growing_files_are_sent_once_and_in_whole_lines_however_they_are_named() {
    let home = Home::new();
    let daemon = home.serve("");
    let send = |paths: &str| home.run(&format!("send {paths} --producer p --json --to {}", daemon.socket));
    let whole = lines(0..20);
    home.write("logs/a.svm", &whole[..whole.len() - 3]);
    assert_eq!(send("logs").json()["rows"], 19);
    home.write("logs/a.svm", &whole);
    home.write("logs/b.svm", lines(20..30));
    assert_eq!(send("./logs/a.svm logs/b.svm").json()["rows"], 11);
    assert_eq!(send("logs").json()["already_stored"], 30);
    home.write("logs/a.svm", lines(30..32));
    send("logs").fails(1, "choose a new --producer");
    assert_eq!(home.run("store dump").ok(), lines(0..30));
}

#[test]
fn a_pipe_goes_out_as_it_is_written() {
    let home = Home::new();
    let daemon = home.serve("");
    let mut command = home.command(&format!("send - --to {}", daemon.socket));
    let mut sender = Process(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap());
    for row in 0..3 {
        sender.0.stdin.as_ref().unwrap().write_all(lines(row..row + 1).as_bytes()).unwrap();
        daemon.status_when(|status| status["stored_rows"] == row + 1);
    }
    assert!(sender.0.wait().unwrap().success());
}

#[test]
fn rejected_lines_are_never_counted_as_stored() {
    let home = Home::new();
    let daemon = home.serve("--classes 0,1");
    let counts = |options: &str| {
        let result = home.run(&format!("send a.svm {options} --skip-bad-rows --json --to {}", daemon.socket)).json();
        ["rows", "already_stored", "rejected_rows", "rejected_before"].map(|key| result[key].as_u64().unwrap())
    };
    let first = format!("7 1:1\n{}7 1:1\n1 1:x\n7 1:1\n", lines(0..10));
    for options in ["", "--producer p"] {
        home.write("a.svm", &first);
        assert_eq!([counts(options), counts(options)], [[10, 0, 4, 0], [0, 10, 1, 3]], "{options}");
    }
    home.write("a.svm", format!("{first}7 1:1\n{}", lines(10..15)));
    assert_eq!([counts("--producer p"), counts("--producer p")], [[5, 10, 2, 3], [0, 15, 1, 4]]);
    home.write("a.svm", "7 1:1\n");
    assert_eq!([counts(""), counts("")], [[0, 0, 1, 0]; 2]);
    assert_eq!([counts("--producer q"), counts("--producer q")], [[0, 0, 1, 0], [0, 0, 0, 1]]);
}
