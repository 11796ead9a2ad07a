//! How much memory a learner grows into, and the limit on that.
//!
//! The figure is worked out from counts, so a row can be refused before anything is allocated for it. What
//! counts cannot tell, the learner measures as it goes, and shows on a [`Gauge`].

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use crate::features::Pipeline;
use crate::learner::fit::strategy::Strategy;
use crate::learner::options::{Options, Window};
use crate::rows::{Cause, Fault, PackedRows, Vocabulary};
use crate::spelling::option;
use crate::store::ID_BYTES;

/// By default the learner may have this many hundredths of the memory. The rest is for requests and the store's pages.
const DEFAULT_PERCENT: u64 = 75;

// Bytes at the peak, which is during a checkpoint. A head is the linear function of one class.
/// For each head and window: the slot, its place in a sweep, and its dual in a checkpoint.
const ROW_BYTES: u64 = 52;
/// In a window of time: the row's place in the queue to leave.
const TIMED_ROW_BYTES: u64 = 32;
/// For each head and window: the solver's vectors, and the point in a checkpoint.
const SOLVER_FEATURE_BYTES: u64 = 200;
/// For each head: the model that is served and the next one, each with its spare, and the one being written.
const MODEL_FEATURE_BYTES: u64 = 56;
/// For each window: the sums and the scales. The first also pays for the curvature.
const WINDOW_FEATURE_BYTES: u64 = 112;
/// A dictionary's entry, beside its name. The store, the learner, the models and a checkpoint each have a copy.
const KEY_BYTES: u64 = 24;
const DICTIONARIES: u64 = 5;
/// For each head and window: its fixed parts, and a weight for each class.
const HEAD_BYTES: u64 = 2048;
const CLASS_WEIGHT_BYTES: u64 = 32;

// The least that is counted for made rows. Where the gauge shows more, that is counted.
/// Where the learner makes rows of its own, each feature of a row is copied. A row counts as having all the features,
/// up to this many.
const USUAL_ROW_FEATURES: u64 = 30;
const COPIED_FEATURE_BYTES: u64 = 8;
/// For each head that has forests: a row's made features, its inputs to the forests and their copy while these
/// grow, and its points in the histories. And for each feature, since it may be a key or an id, a short history.
const AUTO_ROW_BYTES: u64 = 700;
const AUTO_CELL_BYTES: u64 = 40;
const AUTO_FEATURE_BYTES: u64 = 700;

/// The figure is worked out for this many rows ahead, and not again until they have come or the model has grown.
const ROWS_AHEAD: u64 = 1024;

/// The counts that memory grows with.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    pub rows: u64,
    pub heads: u64,
    pub features: u64,
    pub name_bytes: u64,
    /// The ids that a store can find, of held rows among others.
    pub ids: u64,
    /// Whatever else is held, such as rows that lie in no file. A part that keeps something adds it here.
    pub other_bytes: u64,
}

impl Footprint {
    #[inline]
    pub fn with_model(self, heads: usize, vocabulary: &Vocabulary) -> Self {
        let features = vocabulary.features.len() as u64;
        Self { heads: heads as u64, features, name_bytes: vocabulary.features.name_bytes() as u64, ..self }
    }

    #[inline]
    fn is_within(self, most: Self) -> bool {
        let Self { rows, heads, features, name_bytes, ids, other_bytes } = self;
        rows <= most.rows
            && ids <= most.ids
            && heads <= most.heads
            && features <= most.features
            && name_bytes <= most.name_bytes
            && other_bytes <= most.other_bytes
    }
}

/// What depends on the rows' content. Rows that the learner has not seen yet are taken to be like those that it has.
#[derive(Debug, Default)]
pub struct Gauge {
    /// In the mean, for a row: its cleaned copy, and the row that is made of it.
    cleaned_row_bytes: AtomicU64,
    made_row_bytes: AtomicU64,
    /// The histories, and the rows that forests are grown on.
    transformer_bytes: AtomicU64,
}

impl Gauge {
    /// `rows` are those that are trained on, which have come out of `pipeline`.
    pub fn show(&self, rows: &PackedRows, pipeline: &Pipeline) {
        let mean = |bytes: usize| bytes.div_ceil(rows.len().max(1)) as u64;
        self.cleaned_row_bytes.store(mean(rows.patch_bytes()), Relaxed);
        if pipeline.copies_rows() {
            self.made_row_bytes.store(mean(rows.run_bytes()), Relaxed);
            self.transformer_bytes.store(pipeline.transformer().map_or(0, |it| it.peak_bytes()) as u64, Relaxed);
        }
    }
}

#[derive(Clone, Debug)]
pub struct Memory {
    pub held: Footprint,
    pub gauge: Arc<Gauge>,
    limit: u64,
    /// Within the limit when the gauge was last read, as is anything smaller.
    fitting: Footprint,
    /// The most rows that each window has slots for.
    windows: Vec<u64>,
    is_timed: bool,
    copies_rows: bool,
    is_auto: bool,
}

impl Memory {
    pub fn new(options: &Options) -> Self {
        // A window of time has slots for every row while a store is loaded. One of rows frees them an eighth at a time.
        let slots = |window| if let Window::Rows(rows) = window { rows.saturating_add(rows / 4) } else { u64::MAX };
        Self {
            held: Footprint::default(),
            gauge: Arc::default(),
            fitting: Footprint::default(),
            limit: options.max_memory.unwrap_or(*AVAILABLE / 100 * DEFAULT_PERCENT),
            windows: Strategy::new(options).plans.iter().map(|plan| slots(plan.window)).collect(),
            is_timed: matches!(options.window, Window::Age(_)),
            copies_rows: options.table.changes_rows(),
            is_auto: options.table.auto,
        }
    }

    #[inline]
    fn bytes(&self, Footprint { rows, heads, features, name_bytes, ids, other_bytes }: Footprint) -> u64 {
        let windows = self.windows.len() as u64;
        let slots: u64 = self.windows.iter().map(|&most| rows.min(most)).sum();
        let for_rows = slots * (heads * ROW_BYTES + if self.is_timed { TIMED_ROW_BYTES } else { 0 });
        let for_feature = heads * (windows * SOLVER_FEATURE_BYTES + MODEL_FEATURE_BYTES)
            + windows * WINDOW_FEATURE_BYTES
            + DICTIONARIES * KEY_BYTES;
        let for_heads = heads * windows * (HEAD_BYTES + heads * CLASS_WEIGHT_BYTES);
        let for_made = if self.copies_rows { self.made_bytes(rows, heads, features) } else { 0 };
        let for_cleaned = rows * self.gauge.cleaned_row_bytes.load(Relaxed);
        let for_names = DICTIONARIES * name_bytes;
        for_rows
            + features * for_feature
            + for_names
            + for_heads
            + for_made
            + for_cleaned
            + ids * ID_BYTES
            + other_bytes
    }

    fn made_bytes(&self, rows: u64, heads: u64, features: u64) -> u64 {
        let cells = rows * features.min(USUAL_ROW_FEATURES);
        let for_head = rows * AUTO_ROW_BYTES + cells * AUTO_CELL_BYTES + features * AUTO_FEATURE_BYTES;
        let least = cells * COPIED_FEATURE_BYTES + if self.is_auto { heads * for_head } else { 0 };
        least.max(rows * self.gauge.made_row_bytes.load(Relaxed) + self.gauge.transformer_bytes.load(Relaxed))
    }

    /// Has the next row checked by what the gauge shows then. Call it ahead of each batch.
    pub fn heed_gauge(&mut self) {
        self.fitting = Footprint::default();
    }

    /// Counts one more row, which brings the model to these heads and features, unless that passes the limit.
    #[inline]
    pub fn add_row(&mut self, heads: usize, vocabulary: &Vocabulary, own_bytes: usize) -> Result<(), Fault> {
        let mut grown = self.held.with_model(heads, vocabulary);
        grown.rows += 1;
        grown.other_bytes += own_bytes as u64;
        if !grown.is_within(self.fitting) {
            self.check(grown, own_bytes as u64)?;
        }
        self.held = grown;
        Ok(())
    }

    /// Counts one more held row, unless that passes the limit.
    pub fn add_held(&mut self) -> Result<(), Fault> {
        let grown = Footprint { ids: self.held.ids + 1, ..self.held };
        if !grown.is_within(self.fitting) {
            self.check(grown, 0)?;
        }
        self.held = grown;
        Ok(())
    }

    #[inline(never)]
    fn check(&mut self, grown: Footprint, row_bytes: u64) -> Result<(), Fault> {
        let other_bytes = grown.other_bytes + ROWS_AHEAD * row_bytes;
        let ahead = Footprint {
            rows: grown.rows + ROWS_AHEAD,
            ids: grown.ids + grown.ids.min(ROWS_AHEAD),
            other_bytes,
            ..grown
        };
        self.fitting = [ahead, grown].into_iter().find(|&it| self.fits(it)).ok_or_else(|| self.refusal(grown))?;
        Ok(())
    }

    pub fn fits(&self, footprint: Footprint) -> bool {
        self.bytes(footprint) <= self.limit
    }

    #[cold]
    fn refusal(&self, grown: Footprint) -> Fault {
        Cause::Limit.fault(format!(
            "the row would pass the learner's memory limit of {} ({}), with {}",
            megabytes(self.limit),
            option("max_memory"),
            self.describe(grown)
        ))
    }

    fn describe(&self, Footprint { rows, heads, features, .. }: Footprint) -> String {
        let classes = if heads > 1 { format!(" for each of {heads} classes") } else { String::new() };
        let windows =
            if self.windows.len() > 1 { format!(" in {} windows", self.windows.len()) } else { String::new() };
        format!("{rows} rows and {features} features{classes}{windows}")
    }

    /// Gives back the room of all but `rows` rows.
    pub fn keep_rows(&mut self, rows: u64) {
        let share = rows as f64 / self.held.rows.max(1) as f64;
        self.held.other_bytes = (self.held.other_bytes as f64 * share) as u64;
        self.held.rows = rows;
    }

    /// Says why, if what is held is over the limit already.
    pub fn excess(&self) -> Option<String> {
        let bytes = self.bytes(self.held);
        (self.held.rows > 0 && bytes > self.limit).then(|| {
            format!(
                "the {} need about {} of memory, and the limit is {}; raise {}, or train on fewer rows with {}",
                self.describe(self.held),
                megabytes(bytes),
                megabytes(self.limit),
                option("max_memory"),
                option("window").set_to("ROWS")
            )
        })
    }

    pub fn fits_the_machine(&self) -> bool {
        self.bytes(self.held) <= *AVAILABLE
    }
}

fn megabytes(bytes: u64) -> String {
    format!("{} MB", bytes.div_ceil(1000) as f64 / 1000.0)
}

/// The machine's memory, or the cgroup's if that is less. There is no end to it where neither can be read.
static AVAILABLE: LazyLock<u64> = LazyLock::new(|| available(|path| std::fs::read_to_string(path).ok()));

fn available(read: impl Fn(&Path) -> Option<String>) -> u64 {
    let machine = read(Path::new("/proc/meminfo")).and_then(|text| {
        let kibibytes: u64 = text.strip_prefix("MemTotal:")?.split_whitespace().next()?.parse().ok()?;
        kibibytes.checked_mul(1024)
    });
    let mut least = machine.unwrap_or(u64::MAX);
    for line in read(Path::new("/proc/self/cgroup")).unwrap_or_default().lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        // Any group above may hold the limit, and a container sees its own at the root.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit = read(&Path::new(root).join(group).join(file)).and_then(|text| text.trim().parse().ok());
            least = least.min(limit.unwrap_or(u64::MAX));
        }
    }
    least
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_of_the_machine_and_its_cgroups_is_available() {
        let with = |files: &[(&str, &str)]| {
            let all = [files, &[("/proc/meminfo", "MemTotal:   8 kB\nMemFree: 1 kB\n")]].concat();
            available(|path| all.iter().find(|(name, _)| path == Path::new(name)).map(|(_, text)| text.to_string()))
        };
        assert_eq!(with(&[]), 8192);
        let nested = [("/sys/fs/cgroup/a/b/memory.max", "max\n"), ("/sys/fs/cgroup/a/memory.max", "500\n")];
        assert_eq!(with(&[("/proc/self/cgroup", "0::/a/b\n"), nested[0], nested[1]]), 500);
        let container = ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n");
        assert_eq!(with(&[("/proc/self/cgroup", "5:cpu:/\n4:memory:/docker/x\n"), container]), 700);
        assert_eq!(available(|_| None), u64::MAX);
    }
}
