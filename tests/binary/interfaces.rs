//! Finds a build's interfaces by using it, in the form of the lists in `tests/fixtures/*/interfaces`.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use serde_json::Value;

use crate::harness::*;

/// Facts under their subjects. As text, a subject starts a line and its facts are indented below it.
#[derive(Default)]
pub struct List(BTreeMap<String, BTreeSet<String>>);

impl List {
    fn add(&mut self, subject: &str, fact: impl Into<String>) {
        self.0.entry(subject.to_owned()).or_default().insert(fact.into());
    }

    pub fn parse(text: &str) -> Self {
        let mut list = Self::default();
        let mut subject = "";
        for line in text.lines() {
            match line.strip_prefix("    ") {
                Some(fact) => list.add(subject, fact),
                None => subject = line,
            }
        }
        list
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        for (subject, facts) in &self.0 {
            text += &format!("{subject}\n");
            for fact in facts {
                text += &format!("    {fact}\n");
            }
        }
        text
    }

    pub fn facts(&self) -> BTreeSet<String> {
        self.0.iter().flat_map(|(subject, facts)| facts.iter().map(move |fact| format!("{subject}: {fact}"))).collect()
    }

    /// Adds the path of each key in `value`, such as `errors[].row`.
    fn add_keys(&mut self, subject: &str, path: &str, value: &Value) {
        match value {
            // The keys of `weights` are the names of features.
            Value::Object(object) if path != "weights" => {
                for (key, value) in object {
                    let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
                    self.add(subject, &path);
                    self.add_keys(subject, &path, value);
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.add_keys(subject, &format!("{path}[]"), item);
                }
            }
            _ => {}
        }
    }
}

/// The entries of a help text, each on one line, with the heading above it.
fn help_entries(home: &Home, command: &str) -> Vec<(String, String)> {
    let mut entries: Vec<(String, String)> = Vec::new();
    let mut heading = "";
    let help = home.run(&format!("{command} --help")).ok();
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        match line.len() - line.trim_start().len() {
            0 => heading = line,
            _ if heading.starts_with("Example") || !heading.ends_with(':') => {}
            2 | 6 => entries.push((heading.to_owned(), line.trim().to_owned())),
            _ => entries.last_mut().unwrap().1 += &format!(" {}", line.trim()),
        }
    }
    entries
}

/// What stands in an entry's `[label: ...]`.
fn bracketed<'a>(entry: &'a str, label: &str) -> Option<&'a str> {
    Some(entry.split_once(&format!("[{label}: "))?.1.split_once(']')?.0)
}

/// An entry's possible values, whether they stand in brackets or in a list that explains them.
fn possible_values(entry: &str) -> Vec<&str> {
    match entry.split_once("Possible values:") {
        Some((_, list)) => list.split(" - ").skip(1).filter_map(|item| item.split([':', ' ']).next()).collect(),
        None => bracketed(entry, "possible values").into_iter().flat_map(|values| values.split(", ")).collect(),
    }
}

/// Every command's arguments and flags, with their possible values and their defaults.
pub fn commands() -> List {
    let home = Home::new();
    let mut list = List::default();
    let mut waiting = vec![String::new()];
    while let Some(command) = waiting.pop() {
        let subject = format!("ansps{command}");
        for (heading, entry) in help_entries(&home, &command) {
            let mut words = entry.split_whitespace().peekable();
            let mut name = words.next().unwrap();
            if heading == "Commands:" {
                waiting.extend((name != "help").then(|| format!("{command} {name}")));
                continue;
            }
            if let Some(short) = name.strip_suffix(',') {
                list.add(&subject, short);
                name = words.next().unwrap();
            }
            let takes_value = words.peek().is_some_and(|word| word.starts_with('<'));
            list.add(&subject, if takes_value { format!("{name} VALUE") } else { name.to_owned() });
            for value in possible_values(&entry) {
                list.add(&subject, format!("{name} may be {value}"));
            }
            // A default that is told in a phrase may be reworded.
            let is_value = |default: &&str| !default.replace("; paper: ", "").contains(' ');
            if let Some(default) = bracketed(&entry, "default").filter(is_value) {
                list.add(&subject, format!("{name} defaults to {default}"));
            }
        }
    }
    list
}

/// The config keys, the variables, and the options that a model records when none is given.
pub fn configuration() -> List {
    let home = Home::new();
    let mut list = List::default();
    home.write("empty.toml", "");
    home.run("config check empty.toml").ok();
    let serve_help = help_entries(&home, "serve");
    let flags = serve_help.iter().filter_map(|(_, entry)| entry.strip_prefix("--")?.split(' ').next());
    let is_key = |key: &str| {
        home.write("key.toml", format!("{key} = true\n"));
        !home.run("config check key.toml").err.contains("unknown key")
    };
    // A variable is read if a value that is not text makes the check fail.
    let is_read = |variable: &str| {
        run(home.command("config check empty.toml").env(variable, OsStr::from_bytes(b"\xff"))).code != 0
    };
    assert!(!is_key("made_up") && !is_read("ANSPS_MADE_UP"));
    for key in flags.map(|flag| flag.replace('-', "_")) {
        if is_key(&key) {
            list.add("config keys", &key);
        }
        let variable = format!("ANSPS_{}", key.to_uppercase());
        if is_read(&variable) {
            list.add("variables", variable);
        }
    }

    // That check does not look at these, so each shows itself by its effect.
    let mut serve = home.command("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --log-format json");
    serve.envs([("ANSPS_DATA_DIR", "elsewhere"), ("ANSPS_WATCH", "inbox"), ("ANSPS_TOKEN", "secret")]);
    home.write("inbox/a.parquet", parquet(0..10));
    home.write("rows", lines(0..50));
    home.run("train rows --model initial").ok();
    let daemon = home.start(serve.env("ANSPS_INITIAL_MODEL", "initial"));
    let status = wait_for("the file in ANSPS_WATCH", || {
        let status = daemon.request("GET /v1/status", "Authorization: Bearer secret\r\n", "").json();
        (status["stored_rows"] == 10).then_some(status)
    });
    let with_ca = run(home.command(&format!("status --http {}", daemon.http)).env("ANSPS_TLS_CA", "absent.pem"));
    for (variable, has_effect) in [
        ("ANSPS_WATCH", status["stored_rows"] == 10),
        ("ANSPS_DATA_DIR", home.path("elsewhere/store").exists()),
        ("ANSPS_INITIAL_MODEL", status["stand_in"].is_string()),
        ("ANSPS_TOKEN", daemon.call("GET /v1/status").status == 401),
        ("ANSPS_TLS_CA", with_ca.err.contains("absent.pem")),
    ] {
        if has_effect {
            list.add("variables", variable);
        }
    }

    for preset in ["practical", "paper"] {
        home.run(&format!("train rows --model m --preset {preset}")).ok();
        for (key, value) in home.run("export --model m").json()["options"].as_object().unwrap() {
            list.add(&format!("a model's options under --preset {preset}"), format!("{key} = {value}"));
        }
    }
    list
}

/// The methods that each of these paths answers.
pub fn routes(paths: &[&str]) -> List {
    let home = Home::new();
    let daemon = home.serve("");
    let mut list = List::default();
    for path in paths.iter().chain(&["/made-up"]) {
        for method in ["GET", "HEAD", "POST", "PUT", "DELETE"] {
            if ![404, 405].contains(&daemon.call(&format!("{method} {path}")).status) {
                list.add(path, method);
            }
        }
    }
    assert!(!list.0.contains_key("/made-up"));
    list
}

/// A daemon that has something to say in every part of its status.
fn busy_daemon(home: &Home, options: &str) -> Daemon {
    home.write("inbox/bad.parquet", "not Parquet");
    let daemon = home.serve(options);
    daemon.say(lines(0..300) + "1 3:x\n");
    daemon.settled(300);
    daemon.status_when(|status| status["bad_files"][0].is_object());
    daemon
}

const FORECASTS: &str = "--auto --loss squared --interval 0.9 --key-columns shop --id-column request";

/// Days of two shops' sales, and a last row that has no label yet.
fn sales() -> String {
    let row = |n: u64| {
        let label = if n < 400 { (n % 14).to_string() } else { String::new() };
        format!("r{n},{},s{},{},{label}\n", 1_700_000_000 + 86_400 * (n / 2), n % 2, n % 3)
    };
    "request,time,shop,price,label\n".to_owned() + &(0..=400).map(row).collect::<String>()
}

/// A daemon with made features, intervals, a held row and a joined one.
fn forecasting_daemon(home: &Home) -> Daemon {
    let daemon = home.serve(FORECASTS);
    daemon.request("POST /v1/samples", "", sales()).json();
    daemon.say("{\"request\":\"late\",\"time\":1717280000,\"shop\":\"s1\"}\n{\"request\":\"late\",\"label\":1}\n");
    daemon.settled(401);
    daemon
}

fn add_keys_of_forecasts(list: &mut List) {
    let home = Home::new();
    let daemon = forecasting_daemon(&home);
    wait_for("the charts", || daemon.call("GET /v1/history").json()["charts"]["columns"][0].as_object().cloned());
    let row = r#"{"time":1717280000,"shop":"s0","price":1}"#;
    for (route, body) in [
        ("GET /v1/status", ""),
        ("GET /v1/history", ""),
        ("POST /v1/predict", row),
        ("POST /v1/inputs", row),
        ("POST /v1/samples", r#"{"request":"r1","label":1}"#),
        ("POST /v1/forget", r#"{"ids":["r1"],"dry_run":true}"#),
    ] {
        list.add_keys(route, "", &daemon.request(route, "", body).json());
    }
    home.write("rows", sales());
    for (command, arguments) in [
        ("forget --json", format!("--rows 1 --dry-run --http {}", daemon.http)),
        ("train --json", format!("rows --model m {FORECASTS}")),
        ("replay --json", format!("rows --block 7d {FORECASTS}")),
        ("export --format json", "--model m".to_owned()),
    ] {
        list.add_keys(&format!("ansps {command}"), "", &home.run(&format!("{command} {arguments}")).json());
    }
}

/// The keys of every route's JSON, and of every command's.
pub fn json_keys() -> List {
    let mut list = List::default();
    for options in ["--loss logistic --window auto", "--task multiclass", "--loss huber", "--loss quantile"] {
        let home = Home::new();
        let daemon = busy_daemon(&home, options);
        let version = daemon.call("POST /v1/checkpoint").json()["version"].clone();
        wait_for("a point in the history", || daemon.call("GET /v1/history").json()["points"][0].as_object().cloned());
        for (route, body) in [
            ("GET /v1/status", ""),
            ("GET /v1/history", ""),
            ("GET /v1/model", ""),
            ("POST /v1/predict", "1:1\n1 3:x\n"),
            ("POST /v1/samples", "1 1:1\n1 3:x\n"),
            ("POST /v1/checkpoint", ""),
            (&format!("POST /v1/model/pin?version={version}"), ""),
            ("DELETE /v1/model/pin", ""),
        ] {
            list.add_keys(route.split('?').next().unwrap(), "", &daemon.request(route, "", body).json());
        }
        list.add_keys("a failed request", "", &daemon.call("GET /made-up").body.parse().unwrap());

        home.write("rows", lines(300..600));
        let mut add_command = |command: &str, arguments: &str| {
            list.add_keys(&format!("ansps {command}"), "", &home.run(&format!("{command} {arguments}")).json());
        };
        add_command("status --json", &format!("--http {}", daemon.http));
        add_command("send --json", &format!("rows --to {}", daemon.socket));
        daemon.stop();
        home.write("ansps-data/checkpoints/model-000000000000.ansps", "damaged");
        add_command("checkpoints list --json", "");
        add_command("checkpoints show --json", "ansps-data/checkpoints/latest.ansps");
        add_command("export --format json", "--model ansps-data/checkpoints/latest.ansps");
        add_command("store verify --json", "");
        add_command("train --json", &format!("rows {}", options.replace("--window auto", "")));
        add_command("replay --json", &format!("rows {options}"));
        let rejected = home.read("ansps-data/rejected.jsonl");
        list.add_keys("rejected.jsonl", "", &rejected.lines().next().unwrap().parse().unwrap());
    }
    add_keys_of_forecasts(&mut list);
    list
}

/// The columns of the CSV files, each in its place.
pub fn columns() -> List {
    let home = Home::new();
    home.write("rows", lines(0..300));
    let mut list = List::default();
    for command in [
        "train --trace",
        "replay --curve",
        "replay --task regression --curve",
        "replay --loss logistic --predictions",
        "replay --loss squared --interval 0.9 --predictions",
    ] {
        home.run(&format!("{command} out.csv rows")).ok();
        for (place, column) in (1..).zip(home.read("out.csv").lines().next().unwrap().split(',')) {
            list.add(&format!("ansps {command}"), format!("{place:02} {column}"));
        }
    }
    list
}

/// Each metric's type and labels, and the values of those labels that have a fixed set.
pub fn metrics() -> List {
    let mut list = List::default();
    for options in ["--window auto", "--task regression", FORECASTS] {
        let home = Home::new();
        let daemon = if options == FORECASTS { forecasting_daemon(&home) } else { busy_daemon(&home, options) };
        let scrape = daemon.call("GET /metrics").body;
        let mut metric = "";
        for line in scrape.lines() {
            if let Some((name, kind)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
                metric = name;
                list.add(metric, kind);
            } else if let Some((_, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
                for label in labels.rsplit_once("\"}").unwrap().0.split("\",") {
                    let (name, value) = label.split_once("=\"").unwrap();
                    list.add(metric, format!("label {name}"));
                    if !["le", "version", "candidate"].contains(&name) {
                        list.add(metric, format!("{name}={value}"));
                    }
                }
            }
        }
    }
    list
}
