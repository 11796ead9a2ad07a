//! What has been released, which every later build must keep: its interfaces, its arithmetic and its
//! data folders. `tests/fixtures/README.md` says how the fixtures were made. Never make them again.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use serde_json::json;

use crate::harness::*;
use crate::interfaces::{self, List};

const RELEASES: [&str; 2] = ["v1", "v2"];

/// Leaves what this build gives in `target/tmp/`, from where it can be pinned.
fn leave(name: &str, built: &str) {
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(copy.parent().unwrap()).unwrap();
    std::fs::write(copy, built).unwrap();
}

fn released(release: &str, name: &str) -> String {
    std::fs::read_to_string(Path::new(FIXTURES).join(release).join(name)).unwrap()
}

/// A build may add to a released list, but take nothing from it.
#[track_caller]
fn assert_keeps(name: &str, built: List) {
    let name = format!("interfaces/{name}.txt");
    leave(&name, &built.text());
    for release in RELEASES {
        let mut pinned = List::parse(&released(release, &name)).facts();
        pinned.retain(|fact| cfg!(target_os = "linux") || !fact.starts_with("ansps_process_"));
        assert!(!pinned.is_empty());
        let lost: Vec<_> = pinned.difference(&built.facts()).cloned().collect();
        assert!(lost.is_empty(), "released in {release}, and now gone:\n{}", lost.join("\n"));
    }
}

#[test]
fn the_commands_keep_their_flags_values_and_defaults() {
    assert_keeps("commands", interfaces::commands());
}

#[test]
fn the_config_keys_and_variables_stay() {
    assert_keeps("configuration", interfaces::configuration());
}

#[test]
fn the_routes_keep_their_methods() {
    let paths = "/ /page.css /page.js /healthz /readyz /metrics /v1/status /v1/history /v1/samples /v1/predict \
        /v1/inputs /v1/forget /v1/model /v1/model/file /v1/model/pin /v1/checkpoint";
    assert_keeps("routes", interfaces::routes(&Vec::from_iter(paths.split(' '))));
}

#[test]
fn the_json_keys_stay() {
    assert_keeps("json-keys", interfaces::json_keys());
}

#[test]
fn the_csv_columns_keep_their_places() {
    assert_keeps("columns", interfaces::columns());
}

#[test]
fn the_metrics_keep_their_types_and_labels() {
    assert_keeps("metrics", interfaces::metrics());
}

/// Fails by not compiling.
#[test]
fn the_rust_items_keep_their_signatures() {
    use ansps::{Cluster, ClusterError, ClusterSpec, Worker};
    type Failure = Box<dyn std::error::Error + Send + Sync>;

    /// It has only the released methods, so any new one needs a default.
    struct Local<'a>(&'a mut Worker);

    impl Cluster for Local<'_> {
        fn exchange(&mut self, requests: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, Failure> {
            requests.iter().map(|request| self.0.handle(request)).collect()
        }

        fn report(&mut self, _figures: &[(&'static str, f64)]) -> Result<bool, Failure> {
            Ok(true)
        }
    }

    fn run_once(arguments: &[String], cluster: impl Cluster) -> u8 {
        ansps::run_on_cluster::<_>(arguments, move |_: &ClusterSpec| Ok::<_, ClusterError>(cluster))
    }
    fn is_a_worker<T: Default + Send + Sync + 'static>() {}
    fn is_a_spec<T: Clone + std::fmt::Debug + Send + Sync + 'static>() {}

    let _: fn() -> ExitCode = ansps::run;
    let _: fn(&[String], Local<'static>) -> u8 = run_once;
    let _: fn(ClusterError) -> Failure = |error| error;
    let _: fn(&mut Worker, &[u8]) -> Result<Vec<u8>, Failure> = Worker::handle;
    let _: &dyn Cluster = &Local(&mut Worker::default());
    let _ = |spec: ClusterSpec| -> (usize, usize, Option<String>, Option<u16>) {
        (spec.shards, spec.threads, spec.address, spec.metrics_port)
    };
    is_a_worker::<Worker>();
    is_a_spec::<ClusterSpec>();
}

/// Fails by not compiling. `tests/api.rs` and the examples in the docs use the rest of the library.
#[test]
fn the_rust_items_for_front_ends_keep_their_signatures() {
    use ansps::{Error, Options, Replay, Replayed, Rows};
    type Watch = fn() -> std::ops::ControlFlow<()>;

    let _: fn(&[std::ffi::OsString]) -> u8 = ansps::run_with;
    let _: fn(&[String]) -> Result<Options, Error> = Options::from_flags;
    let _: fn(&[String]) -> Result<Replay, Error> = Replay::from_flags;
    let _: fn(Replay, &[Rows<'_>], Watch) -> Result<Replayed, Error> = |replay, rows, watch| replay.run(rows, watch);
    let _: [fn(&Replayed) -> String; 2] = [Replayed::figures, Replayed::predictions_csv];
    let _: fn(&Replayed) -> Result<String, Error> = Replayed::svg;
    let _: fn(&Replayed) -> Vec<String> = Replayed::warnings;
}

/// The hinge loss and a start at zero keep the platform's `exp`, `ln` and `cos` out of the trace.
#[test]
fn the_paper_preset_keeps_its_trace_to_the_last_digit() {
    const RELEASED_COLUMNS: usize = 10;
    let row = |n: u64| {
        let [a, b, c] = [n * 7 % 11, n * 5 % 13, n * 3 % 17];
        let label = u8::from(a + b + n * n % 7 > 13);
        format!("{label} 1:{} 2:{} {}:0.5\n", a as f64 / 4.0 - 1.25, b as f64 / 8.0 - 0.75, 3 + c % 4)
    };
    let home = Home::new();
    home.write("rows", (0..400).map(row).collect::<String>());
    let mut traces = String::new();
    for options in [
        "--spectral bb1 --nonmonotone ada",
        "--spectral bb2 --nonmonotone max --sampling heur --l2 0.01",
        "--spectral abb --nonmonotone cca --sampling full --l2 0.1",
        "--spectral abbmin --nonmonotone mon --sample-error unbounded --order arrival --l2 0",
    ] {
        let fixed = "--preset paper --init zero --threads 1 --max-iterations 20";
        home.run(&format!("train rows --trace trace.csv {fixed} {options}")).ok();
        traces += &format!("# {fixed} {options}\n");
        for line in home.read("trace.csv").lines() {
            traces += &(Vec::from_iter(line.split(',').take(RELEASED_COLUMNS)).join(",") + "\n");
        }
    }
    leave("paper-traces.txt", &traces);
    let pinned = released("v1", "paper-traces.txt");
    for (number, (built, pinned)) in (1..).zip(traces.lines().zip(pinned.lines())) {
        assert_eq!(built, pinned, "line {number}");
    }
    assert_eq!(traces.lines().count(), pinned.lines().count());
}

#[test]
fn a_version_1_data_folder_opens_whole() {
    let home = Home::of_release("v1");
    let (rows, predictions) = (home.read("rows.txt"), home.read("predictions.txt"));
    assert_eq!(home.run("store dump --data-dir data").ok(), rows);
    assert_eq!(home.run("predict rows.txt --model data/checkpoints/latest.ansps").ok(), predictions);

    let daemon = home.serve("--data-dir data --window auto");
    let count = rows.lines().count() as u64;
    assert_eq!(daemon.settled(count)["fev"], 0, "the checkpoint's state is resumed");
    assert_eq!(daemon.say("ansps/1 producer=fixture\n"), ["ok next=41"]);
    assert_eq!(
        daemon.request("POST /v1/samples", "Idempotency-Key: fixture\r\n", "ham | keyed 3:0.5\n").json()["duplicates"],
        1
    );
    wait_for("the file to be known", || {
        (daemon.metric("ansps_files_total{outcome=\"duplicate\"}") == 1.0).then_some(())
    });
    daemon.say("spam | new\n");
    daemon.settled(count + 1);
}

/// The options under which the two folders of version 2 were written.
const AUTO: &str = "--data-dir data --auto --loss squared --interval 0.9 --label-column sold --key-columns shop \
    --horizon 1d --id-column request --watch-formats csv";
const PLAIN: &str = "--data-dir data --loss huber --interval 0.8 --watch-formats libsvm,parquet";

fn append(home: &Home, name: &str, text: &str) {
    let mut file = std::fs::OpenOptions::new().append(true).open(home.path(name)).unwrap();
    std::io::Write::write_all(&mut file, text.as_bytes()).unwrap();
}

/// The rows that the store has gained, behind those that were released.
#[track_caller]
fn added_rows(home: &Home) -> Vec<String> {
    let dump = home.run("store dump --data-dir data").ok();
    let added = dump.strip_prefix(&home.read("rows.txt")).expect("the released rows are dumped the same");
    added.lines().map(str::to_owned).collect()
}

#[test]
fn the_version_2_data_folders_open_whole_and_their_checkpoints_score_as_they_did() {
    for (folder, counts) in [("v2/auto", [352, 5, 10]), ("v2/plain", [126, 0, 5])] {
        let home = Home::of_release(folder);
        assert_eq!(home.run("store dump --data-dir data").ok(), home.read("rows.txt"));
        assert_eq!(home.run("store dump --held --data-dir data").ok(), home.read("held.txt"));
        let verified = home.run("store verify --data-dir data --json").json();
        assert_eq!([&verified["rows"], &verified["held"], &verified["forgotten_rows"]], counts, "{folder}");

        let pinned: Vec<_> = home.path("predictions").read_dir().unwrap().map(|file| file.unwrap().path()).collect();
        assert_eq!(pinned.len(), 3);
        for file in pinned {
            let name = file.file_stem().unwrap().to_str().unwrap();
            let scores = home.run(&format!("predict new.txt --model data/checkpoints/{name}.ansps")).ok();
            assert_eq!(scores, home.read(&format!("predictions/{name}.txt")), "{folder}: {name}");
        }
    }
}

#[test]
fn a_daemon_resumes_from_a_version_2_checkpoint_and_serves_its_scores() {
    // Under `--auto` the release itself takes a few more steps after a restart, which move a score a little.
    for (folder, options, rows, judged, within) in
        [("v2/auto", AUTO, 352, 362, 0.1), ("v2/plain", PLAIN, 126, 131, 1e-6)]
    {
        let home = Home::of_release(folder);
        let daemon = home.serve(options);
        let status = daemon.settled(rows);
        assert!(home.read("log").contains("resumed from the checkpoint"), "{}", home.read("log"));
        assert_eq!(status["validation"]["overall"]["rows"], judged, "{folder}");
        let served = daemon.request("POST /v1/predict", "", home.read("new.txt")).json()["predictions"].take();
        let pinned = home.read("predictions/latest.txt");
        assert_eq!(served.as_array().unwrap().len(), pinned.lines().count());
        for (served, line) in served.as_array().unwrap().iter().zip(pinned.lines()) {
            for (key, pinned) in ["score", "lower", "upper"].into_iter().zip(line.split('\t').skip(1)) {
                let difference = served[key].as_f64().unwrap() - pinned.parse::<f64>().unwrap();
                assert!(difference.abs() < within, "{folder}: {served} was {line}");
            }
        }
        assert_eq!(daemon.say("ansps/1 producer=fixture\n"), ["ok next=11"]);
    }
}

#[test]
fn version_2_s_held_rows_meet_their_labels_and_its_ids_are_known() {
    let home = Home::of_release("v2/auto");
    let daemon = home.serve(AUTO);
    let status = daemon.settled(352);
    assert_eq!([&status["held_rows"], &status["labels"]["waiting"], &status["forgotten_rows"]], [4, 1, 10]);
    let post = |row: serde_json::Value| daemon.request("POST /v1/samples", "", row.to_string()).json();
    assert_eq!(post(json!({ "request": "south-177", "sold": 71 }))["joined"], 1);
    assert_eq!(post(json!({ "request": "north-178", "date": "2024-06-27", "shop": "north", "price": 3 }))["joined"], 1);
    assert_eq!(post(json!({ "request": "north-160", "sold": 44 }))["duplicates"], 1, "it was corrected to that");
    assert_eq!(post(json!({ "request": "kiosk-95", "sold": 1 }))["waiting"], 1, "its row was forgotten");
    assert_eq!(daemon.settled(354)["held_rows"], 3);
    daemon.stop();
    assert_eq!(
        added_rows(&home),
        [
            r#"{"label":71,"@id":"south-177","time":"2024-06-26T00:00:00.000Z","features":{"price":2.5,"shop=south":1},"columns":["price","shop"]}"#,
            r#"{"label":55,"@id":"north-178","time":"2024-06-27T00:00:00.000Z","features":{"price":3,"shop=north":1},"columns":["price","shop"]}"#,
        ]
    );
    assert_eq!(home.serve(AUTO).settled(354)["held_rows"], 3);
}

#[test]
fn a_csv_file_that_version_2_followed_gives_only_its_new_line() {
    let home = Home::of_release("v2/auto");
    let daemon = home.serve(AUTO);
    append(&home, "inbox/sales.csv", "south-180,2024-06-29,south,2,88\n");
    // A row that was taken again would be known by its id, but it would undo the correction.
    assert_eq!(daemon.settled(353)["labels"]["corrected"], 0);
    daemon.stop();
    assert!(matches!(&added_rows(&home)[..], [row] if row.starts_with(r#"{"label":88,"@id":"south-180""#)));
}

#[test]
fn a_text_and_a_parquet_file_that_version_2_followed_give_only_their_new_rows() {
    let home = Home::of_release("v2/plain");
    let daemon = home.serve(PLAIN);
    let repeat = daemon.request("POST /v1/samples", "Idempotency-Key: fixture\r\n", "1 1:2 2:1\n");
    assert_eq!(repeat.json()["duplicates"], 1);
    append(&home, "inbox/rows.svm", "7 1:7\n");
    daemon.settled(127);
    // The file had the first 20 of these rows.
    let column = |value: fn(i32) -> i32| Arc::new(Float64Array::from_iter_values((0..21).map(value).map(f64::from)));
    let columns: [(&str, ArrayRef); 2] = [("label", column(|n| n % 4)), ("x", column(|n| n))];
    home.write("table.parquet", as_parquet(RecordBatch::try_from_iter(columns).unwrap()));
    std::fs::rename(home.path("table.parquet"), home.path("inbox/table.parquet")).unwrap();
    assert_eq!(daemon.settled(128)["warnings"], json!([]));
    daemon.stop();

    // What this build has added to the release's records holds after a restart too.
    let daemon = home.serve(PLAIN);
    append(&home, "inbox/rows.svm", "8 1:8\n");
    daemon.settled(129);
    daemon.stop();
    assert_eq!(added_rows(&home), ["7 1:7", r#"{"label":0,"features":{"x":20},"columns":["x"]}"#, "8 1:8"]);
}

#[test]
fn a_version_2_store_is_compacted_with_nothing_lost_but_the_forgotten_rows() {
    let home = Home::of_release("v2/auto");
    home.run("store compact --data-dir data").ok();
    assert_eq!(home.run("store dump --data-dir data").ok(), home.read("rows.txt"));
    assert_eq!(home.run("store dump --held --data-dir data").ok(), home.read("held.txt"));
    assert_eq!(home.serve(AUTO).settled(352)["held_rows"], 4);
}
