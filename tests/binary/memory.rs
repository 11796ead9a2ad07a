//! Memory that the number of rows does not tell.

use crate::harness::*;

const LIMIT: &str = "--max-memory";

/// A table of 100 columns. `odd` is the first cell of every third row.
fn wide(rows: usize, odd: &str) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let mut text: String = (0..100).map(|column| format!("c{column},")).chain(["label\n".into()]).collect();
    for row in 0..rows {
        text += if row % 3 == 2 { odd } else { ["5.1", "5.4", "5.9"][random.usize(..3)] };
        text.extend((0..100).map(|_| format!(",{:.2}", 5.0 + random.f64())));
        text += "\n";
    }
    text
}

#[test]
fn cleaned_copies_count_in_a_daemon() {
    for (odd, is_refused) in [("5.5", false), ("", true), ("-9999", true)] {
        let home = Home::new();
        let daemon = home.serve(&format!("--loss squared {LIMIT} 500kB"));
        daemon.request("POST /v1/samples", "", wide(3000, odd)).json();
        daemon.settled(3000);
        let answer = daemon.request("POST /v1/samples", "", wide(3, odd));
        assert_eq!(answer.body.contains(LIMIT), is_refused, "{odd}: {}", answer.body);
    }
}

#[test]
fn cleaned_copies_count_in_train_and_replay() {
    let home = Home::new();
    home.write("clean.csv", wide(3000, "5.5"));
    home.write("gaps.csv", wide(3000, ""));
    for command in ["train --model m", "replay --block 1000"] {
        home.run(&format!("{command} clean.csv --loss squared {LIMIT} 2.4MB")).ok();
        home.run(&format!("{command} gaps.csv --loss squared {LIMIT} 2.4MB")).fails(1, "raise --max-memory");
    }
}

#[test]
fn the_histories_of_ids_count() {
    let home = Home::new();
    let train = |ids: usize| {
        let line = |row: usize| format!("{}{}\n", format!("{},", row * 7 % ids).repeat(6), row % 5);
        home.write("t.csv", format!("a,b,c,d,e,f,label\n{}", (0..1000).map(line).collect::<String>()));
        home.run(&format!("train t.csv --auto --loss squared --model m {LIMIT} 3MB"))
    };
    train(10).ok();
    train(997).fails(1, "raise --max-memory");
}
