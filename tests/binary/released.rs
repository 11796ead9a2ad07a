//! What has been released, which every later build must keep: its interfaces, its arithmetic and its
//! data folders. `tests/fixtures/README.md` says how the fixtures were made. Never make them again.

use std::path::Path;
use std::process::ExitCode;

use crate::harness::*;
use crate::interfaces::{self, List};

/// Leaves what this build gives in `target/tmp/`, and returns what version 1 gave.
fn released(name: &str, built: &str) -> String {
    let copy = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(copy.parent().unwrap()).unwrap();
    std::fs::write(copy, built).unwrap();
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1").join(name)).unwrap()
}

/// A build may add to a released list, but take nothing from it.
#[track_caller]
fn assert_keeps(name: &str, built: List) {
    let mut pinned = List::parse(&released(&format!("interfaces/{name}.txt"), &built.text())).facts();
    pinned.retain(|fact| cfg!(target_os = "linux") || !fact.starts_with("ansps_process_"));
    assert!(!pinned.is_empty());
    let lost: Vec<_> = pinned.difference(&built.facts()).cloned().collect();
    assert!(lost.is_empty(), "released, and now gone:\n{}", lost.join("\n"));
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
        /v1/model /v1/model/pin /v1/checkpoint";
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
    let pinned = released("paper-traces.txt", &traces);
    for (number, (built, pinned)) in (1..).zip(traces.lines().zip(pinned.lines())) {
        assert_eq!(built, pinned, "line {number}");
    }
    assert_eq!(traces.lines().count(), pinned.lines().count());
}

#[test]
fn a_version_1_data_folder_opens_whole() {
    let home = Home::of_version_1();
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
