//! What the fuzzers in `tests/fuzz` run. Each takes any bytes, and must neither panic nor hang.

use std::sync::{Arc, LazyLock};

use crate::features::{ColumnWatch, OutlyingLabels, Survey};
use crate::format::{Purpose, Reader, TableOptions, parse_lines, write_batch_row, write_packed_row};
use crate::model::ModelFile;
use crate::model::export::Format;
use crate::rows::{BatchRow, Feature, Label, PackedRows, Pieces, Run, Vocabulary, pack};
use crate::store::{RealDisk, Store, StoreOptions, repair};

/// Every row that parses must be written as a line that parses to the same row, and be fit to store.
pub fn text(bytes: &[u8]) {
    let options = TableOptions::default();
    let mut vocabulary = Vocabulary::default();
    let mut words = Vec::new();
    let mut packed = 0;
    for row in parse_lines(Purpose::Score, bytes, 0, &options, |_, _| ()).rows() {
        let mut written = Vec::new();
        write_batch_row(row, &mut written);
        let again = parse_lines(Purpose::Score, &written, 0, &options, |_, _| ());
        assert!(again.rows().map(content).eq([content(row)]), "{}", String::from_utf8_lossy(&written));
        packed += usize::from(pack(row, &mut vocabulary, usize::MAX, &mut words).is_ok());
    }
    let pieces = Pieces::read(&Run::aligned_copy(bytemuck::cast_slice(&words)), Some(vocabulary.bounds()), 0).unwrap();
    assert_eq!(pieces.places, packed as u64);
    use_rows(pieces.list.into_iter().map(|piece| piece.run).collect(), &vocabulary);
    for _batch in Reader::from_body(bytes.to_vec().into(), &options, Purpose::Learn).into_iter().flatten() {}
}

/// A table's rows and rejections must come in the order of their lines, under any options for its time.
pub fn csv(bytes: &[u8]) {
    let in_parts = TableOptions { time: Some("date,hour".into()), auto: true, ..TableOptions::default() };
    let with_format = TableOptions { time_format: Some("%d/%m/%Y".into()), ..in_parts.clone() };
    for options in [TableOptions::default(), in_parts, with_format] {
        for purpose in [Purpose::Learn, Purpose::Score] {
            let mut last = 0;
            for batch in Reader::from_body(bytes.to_vec().into(), &options, purpose).into_iter().flatten().flatten() {
                for line in batch.in_order() {
                    let place = line.map_or_else(|rejection| rejection.place, |row| row.place);
                    assert!(last < place && place <= batch.end);
                    last = place;
                }
            }
        }
    }
}

/// A row's label, its weight and its features in order.
fn content(row: BatchRow<'_>) -> (Option<Label>, f32, Vec<(Feature<'_>, f32)>) {
    let mut entries: Vec<_> = row.entries().collect();
    entries.sort_by_key(|&(feature, _)| feature);
    (row.label(), row.weight, entries)
}

/// Does to stored rows all that reads more of them than the solver does.
fn use_rows(runs: Vec<Run>, vocabulary: &Vocabulary) {
    let mut rows = PackedRows::default();
    let mut watch = ColumnWatch::default();
    for run in runs {
        for (_, row) in run.iter() {
            write_packed_row(row, vocabulary, &mut Vec::new());
            watch.observe(row, &vocabulary.features);
        }
        rows.push(run);
    }
    watch.warn(&Default::default());
    let cleaning = Survey::of(&rows).into_cleaning(OutlyingLabels::Clip).checked(vocabulary.features.len()).unwrap();
    rows.patch(0, |run| cleaning.patch(run));
    for (_, row) in rows.iter_from(0) {
        row.for_each(|column, value| assert!(column < vocabulary.features.len() && value.is_finite()));
    }
}

/// One connection to a real daemon, which must give the replies that `docs/protocol.md` promises, and close.
pub fn protocol(bytes: &[u8]) {
    use std::io::{Read, Write};
    static SOCKET: LazyLock<tempfile::TempDir> = LazyLock::new(|| {
        let folder = tempfile::tempdir().unwrap();
        let address = |name: &str| format!("unix:{}", folder.path().join(name).display());
        let flags =
            ["--listen", &address("socket"), "--http", &address("http"), "--retain-size=1MB", "--max-features=5000"];
        let config =
            crate::daemon::Config { data_dir: folder.path().join("data"), ..crate::cli::serve_config(&flags).unwrap() };
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let daemon = runtime.block_on(crate::daemon::Daemon::bind(config)).unwrap();
        std::thread::spawn(move || runtime.block_on(daemon.run(std::future::pending())).unwrap());
        folder
    });
    let stream = std::os::unix::net::UnixStream::connect(SOCKET.path().join("socket")).unwrap();
    stream.set_read_timeout(Some(promised::PATIENCE)).unwrap();
    stream.set_write_timeout(Some(promised::PATIENCE)).unwrap();
    let mut replies = Vec::new();
    std::thread::scope(|scope| {
        // The daemon stops reading from a client that leaves its replies, and may refuse before all is sent.
        scope.spawn(|| (&stream).write_all(bytes).and_then(|()| stream.shutdown(std::net::Shutdown::Write)));
        if let Err(error) = (&stream).read_to_end(&mut replies) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset, "the daemon did not close the connection");
        }
    });
    promised::check(bytes, &String::from_utf8_lossy(&replies));
}

#[path = "../tests/fuzz/promised.rs"]
mod promised;

/// A segment, either as it is or as one record with sound checksums. After a repair it must open.
pub fn store(bytes: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("store")).unwrap();
    let segment = if bytes.starts_with(b"ANSPSLOG") { bytes.to_vec() } else { crate::store::segment_around(bytes) };
    std::fs::write(folder.path().join("store/0.segment"), segment).unwrap();
    if repair(Arc::new(RealDisk), folder.path()).is_ok() {
        let (store, runs) = Store::open(Arc::new(RealDisk), folder.path(), StoreOptions::default()).unwrap();
        use_rows(runs, store.vocabulary());
    }
}

/// A model file, whose checksum is made sound so that what lies behind it is reached.
pub fn model(bytes: &[u8]) {
    let content = &bytes[..bytes.len().saturating_sub(4)];
    let Ok(file) = ModelFile::decode(&[content, &crc32fast::hash(content).to_le_bytes()].concat(), "fuzz".as_ref())
    else {
        return;
    };
    file.model.score_entries((0..file.model.features.len() as u32).map(|column| (column, 1.0)));
    let rows = parse_lines(
        Purpose::Score,
        b"1:5 2:-9999\n{\"a\":\"1\",\"b\":0,\"c\":null}\n",
        0,
        &TableOptions::default(),
        |_, _| (),
    );
    file.model.misfit(rows.rows());
    ModelFile::decode(&file.model.encode(&file.state), "fuzz".as_ref()).unwrap();
    Format::Json.encode(&file.model).unwrap();
}

#[test]
fn the_seeds_and_every_past_finding_pass() {
    let seeds = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds");
    for (name, target) in
        [("text", text as fn(&[u8])), ("csv", csv), ("protocol", protocol), ("store", store), ("model", model)]
    {
        let inputs =
            std::fs::read_dir(seeds.join(name)).unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap());
        assert!(inputs.inspect(|input| target(input)).count() > 0, "{name} has no seeds");
    }
}
