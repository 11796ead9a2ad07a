//! Starting daemons and commands, and talking to them.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::types::{Float32Type, Int64Type};
use arrow_array::{ArrayRef, Int32Array, ListArray, RecordBatch};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_ansps");
pub const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Row `n` of a fixed data set. Its feature 0 is `n`, so every row is distinct.
fn row(n: u64) -> (i32, [(i64, f32); 3]) {
    let mut random = fastrand::Rng::with_seed(n);
    let (a, b) = (random.i64(1..20), random.i64(20..40));
    ((a + b + random.i64(-4..=4) > 40).into(), [(0, n as f32 + 1.0), (a, 1.0), (b, 0.5)])
}

pub fn lines(rows: Range<u64>) -> String {
    let line = |(label, entries): (i32, [(i64, f32); 3])| {
        format!("{label}{}\n", entries.map(|(id, value)| format!(" {id}:{value}")).concat())
    };
    rows.map(row).map(line).collect()
}

pub fn table(rows: Range<u64>) -> RecordBatch {
    let rows: Vec<_> = rows.map(row).collect();
    let columns: [(&str, ArrayRef); 3] = [
        ("label", Arc::new(Int32Array::from_iter_values(rows.iter().map(|row| row.0)))),
        (
            "indices",
            Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(
                rows.iter().map(|row| Some(row.1.map(|entry| Some(entry.0)))),
            )),
        ),
        (
            "values",
            Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(
                rows.iter().map(|row| Some(row.1.map(|entry| Some(entry.1)))),
            )),
        ),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

pub fn parquet(rows: Range<u64>) -> Vec<u8> {
    as_parquet(table(rows))
}

pub fn as_parquet(table: RecordBatch) -> Vec<u8> {
    let properties =
        parquet::file::properties::WriterProperties::builder().set_max_row_group_row_count(Some(20_000)).build();
    let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), table.schema(), Some(properties)).unwrap();
    writer.write(&table).unwrap();
    writer.into_inner().unwrap()
}

pub fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort_unstable();
    lines
}

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}", self.err);
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn fails(self, code: i32, message: &str) {
        assert!(self.code == code && self.err.contains(message), "exit code {}: {}", self.code, self.err);
    }
}

pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    Ran {
        code: output.status.code().unwrap_or(-1),
        out: String::from_utf8_lossy(&output.stdout).into(),
        err: String::from_utf8_lossy(&output.stderr).into(),
    }
}

/// A working directory. A daemon's data is in `ansps-data`, and it watches `inbox`.
pub struct Home(TempDir);

impl Home {
    pub fn new() -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        std::fs::create_dir(home.path("inbox")).unwrap();
        home
    }

    /// With a copy of what a release left behind in this folder of `tests/fixtures`. Its data folder is `data`.
    pub fn of_release(folder: &str) -> Self {
        let home = Self::new();
        run(Command::new("cp").arg("-R").arg(Path::new(FIXTURES).join(folder).join(".")).arg(home.path(""))).ok();
        home
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.bytes(name)).into()
    }

    pub fn flip_a_byte(&self, name: impl AsRef<Path>) {
        let mut bytes = std::fs::read(self.path(&name)).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 4;
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(arguments.split_whitespace()).current_dir(self.path("")).env_clear().stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        run(&mut self.command(arguments))
    }

    pub fn serve_command(&self, options: &str) -> Command {
        let mut command = self.command(&format!("serve --watch inbox --log-format json {options}"));
        command.envs([("ANSPS_LISTEN", "127.0.0.1:0"), ("ANSPS_HTTP", "127.0.0.1:0")]);
        command
    }

    /// Starts a daemon, and does not wait for it.
    pub fn spawn(&self, options: &str) -> Process {
        self.spawn_logged(&mut self.serve_command(options))
    }

    fn spawn_logged(&self, command: &mut Command) -> Process {
        Process(command.stderr(File::create(self.path("log")).unwrap()).spawn().unwrap())
    }

    pub fn serve(&self, options: &str) -> Daemon {
        self.start(&mut self.serve_command(options))
    }

    /// Runs a `serve` command that logs JSON, and waits until the daemon is ready.
    pub fn start(&self, command: &mut Command) -> Daemon {
        let mut process = self.spawn_logged(command);
        let ready = wait_for("the daemon to be ready", || {
            let log = self.read("log");
            assert!(process.0.try_wait().unwrap().is_none(), "{}", self.read("log"));
            log.lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
                .find(|line| line["message"] == "ready")
        });
        let [socket, http] = ["socket", "http"].map(|key| ready[key].as_str().unwrap().to_owned());
        Daemon { process, socket, http }
    }
}

/// Killed when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Daemon {
    pub process: Process,
    pub socket: String,
    pub http: String,
}

pub struct Answer {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Answer {
    pub fn parse(bytes: &[u8]) -> Self {
        let text = String::from_utf8_lossy(bytes);
        let (head, body) = text.split_once("\r\n\r\n").unwrap_or_else(|| panic!("not an HTTP response: {text:?}"));
        Self { status: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() }
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }
}

pub fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Sends everything, half-closes, and returns all that comes back.
pub fn exchange(address: &str, bytes: &[u8]) -> Vec<u8> {
    let (stream, mut replies) = (connect(address), Vec::new());
    std::thread::scope(|scope| {
        // A daemon that refuses early may close before all is sent.
        scope.spawn(|| (&stream).write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write)));
        if let Err(error) = (&stream).read_to_end(&mut replies) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the daemon did not close the connection");
        }
    });
    replies
}

pub fn read_line(reader: &mut BufReader<impl Read>) -> String {
    let mut line = String::new();
    reader.read_line(&mut line).unwrap();
    line.trim_end().to_owned()
}

impl Daemon {
    pub fn say(&self, bytes: impl AsRef<[u8]>) -> Vec<String> {
        String::from_utf8(exchange(&self.socket, bytes.as_ref())).unwrap().lines().map(str::to_owned).collect()
    }

    /// `line` is the method and the path, and each of `headers` ends in CRLF.
    pub fn request(&self, line: &str, headers: &str, body: impl AsRef<[u8]>) -> Answer {
        let host = if headers.contains("Host:") { String::new() } else { format!("Host: {}\r\n", self.http) };
        let head = format!(
            "{line} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {}\r\n\r\n",
            body.as_ref().len()
        );
        Answer::parse(&exchange(&self.http, &[head.as_bytes(), body.as_ref()].concat()))
    }

    pub fn call(&self, line: &str) -> Answer {
        self.request(line, "", "")
    }

    pub fn status(&self) -> Value {
        self.call("GET /v1/status").json()
    }

    #[track_caller]
    pub fn status_when(&self, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for("a status", || Some(self.status()).filter(&holds))
    }

    /// The status once exactly this many rows are stored and the model is certified on them.
    #[track_caller]
    pub fn settled(&self, rows: u64) -> Value {
        self.status_when(|status| {
            assert!(status["stored_rows"].as_u64().unwrap() <= rows, "{status}");
            status["stored_rows"] == rows && status["status"] == "converged"
        })
    }

    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = self.call("GET /metrics").body;
        metrics
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
            .unwrap_or_else(|| panic!("no {series} in {metrics}"))
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process.0)
    }

    #[track_caller]
    pub fn stop(mut self) {
        kill_process(self.pid(), Signal::TERM).unwrap();
        assert!(wait_for("the daemon to stop", || self.process.0.try_wait().unwrap()).success());
    }
}
