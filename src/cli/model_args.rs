//! The options that `serve`, `train` and `replay` share.

use std::time::Duration;

use clap::ValueEnum;

use super::exit::{Usage, cause_of};
use super::values;
use super::values::one_of;
use crate::error::Error;
use crate::format::{TableOptions, TimeFormat};
use crate::learner::{ClassWeights, Options, Window};
use crate::model::Task;
use crate::problem::{Constraint, Loss, Order, Penalty};
use crate::rows::{Label, limits};
use crate::solver::{Init, NonmonotoneRule, Preset, SampleError, Sampling, SpectralRule};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LossName {
    Hinge,
    SquaredHinge,
    Logistic,
    Squared,
    Absolute,
    Huber,
    Quantile,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
pub struct ModelArgs {
    /// [default: by the loss, and in files by the number of labels]
    #[arg(long, value_parser = one_of(&[Task::Binary, Task::Multiclass, Task::Regression]))]
    task: Option<Task>,
    /// [default: hinge, or squared for regression]
    #[arg(long)]
    loss: Option<LossName>,
    /// The residual at which the Huber loss turns linear
    #[arg(long, value_name = "NUMBER", default_value = "1", value_parser = values::positive)]
    huber_delta: f64,
    /// The level that the quantile loss predicts
    #[arg(long, value_name = "LEVEL", default_value = "0.5", value_parser = values::fraction)]
    quantile: f64,
    /// The factor on |x|^2. `auto` chooses it, and allows for each feature's scale [default: auto]
    #[arg(long, value_name = "NUMBER|auto", value_parser = values::l2, allow_hyphen_values = true)]
    l2: Option<Penalty>,
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
    /// Fit an intercept under --preset paper, which otherwise has none
    #[arg(long)]
    intercept: bool,
    /// none, nonnegative, ball:RADIUS, l1-ball:RADIUS or box:LO:HI [default: none]
    #[arg(long, value_name = "SET")]
    constraint: Option<Constraint>,
    /// A range for one feature's weight, such as age:0:inf. Repeatable
    #[arg(long, value_name = "FEATURE:LO:HI", value_parser = values::bound)]
    bound: Vec<(String, (f64, f64))>,
    /// The labels that count as positive [default: the one that sorts last]
    #[arg(long, value_name = "LABEL,...", value_delimiter = ',', value_parser = values::label, allow_hyphen_values = true)]
    positive: Vec<Label>,
    /// The only labels to accept, so that a stray first row cannot become a class
    #[arg(long, value_name = "LABEL,...", value_delimiter = ',', value_parser = values::label, allow_hyphen_values = true)]
    classes: Vec<Label>,
    /// Factors on the weights of some classes' rows, or `balanced`
    #[arg(long, value_name = "LABEL=WEIGHT,...", value_delimiter = ',', value_parser = values::class_weight, allow_hyphen_values = true)]
    class_weight: Vec<values::ClassWeight>,
    /// Train on recent rows only: a number of rows, a duration such as 30d, or auto
    #[arg(long, value_name = "ROWS|DURATION|auto", default_value = "all")]
    window: Window,
    /// Reject rows that would bring the number of distinct features past this
    #[arg(long, value_name = "COUNT", default_value_t = limits::DISTINCT_FEATURES, value_parser = values::count)]
    max_features: usize,
    /// Reject rows that would bring the learner's memory past this [default: 75% of the machine's or the cgroup's]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes)]
    max_memory: Option<u64>,
    /// Give each predicted amount an interval that holds this share of the labels, such as 0.9
    #[arg(long, value_name = "LEVEL", value_parser = values::fraction)]
    interval: Option<f64>,
    #[command(flatten)]
    features: FeatureArgs,
    #[command(flatten)]
    late_labels: LateLabelArgs,
    #[command(flatten)]
    solver: SolverArgs,
    #[command(flatten)]
    table: TableArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Features")]
struct FeatureArgs {
    /// Make features from a table: calendar, history of the label, boosted forests
    #[arg(long)]
    auto: bool,
    /// With --auto, the columns that tell one series from another
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    key_columns: Vec<String>,
    /// With --auto, how far ahead a row is predicted: its history uses only labels at least this much older
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    horizon: Option<Duration>,
    /// Columns whose numbers are names, such as zip codes
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    categorical: Vec<String>,
    /// Columns not to learn from
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    ignore: Vec<String>,
    /// Add the product of columns, such as 'price*store'. Repeatable
    #[arg(long, value_name = "A*B", value_delimiter = ',')]
    cross: Vec<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Late labels")]
struct LateLabelArgs {
    /// With --id-column, how long a row waits for its label, or a label for its row [default: for ever]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    label_timeout: Option<Duration>,
    /// The label of a row whose own has not come by then [default: the row is dropped]
    #[arg(long, value_name = "LABEL", value_parser = values::label, allow_hyphen_values = true)]
    default_label: Option<Label>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Solver")]
struct SolverArgs {
    /// `paper` is Algorithm 1 as printed, with the paper's problem as its defaults
    #[arg(long, default_value = "practical", value_parser = one_of(&[Preset::Practical, Preset::Paper]))]
    preset: Preset,
    /// The relative duality gap to stop at [default: 1e-3; paper: 1e-7]
    #[arg(long, value_name = "GAP", value_parser = values::tolerance)]
    tolerance: Option<f64>,
    /// The most iterations on one set of rows [default: 2000; paper: 1000]
    #[arg(long, value_name = "COUNT")]
    max_iterations: Option<u64>,
    /// The spectral coefficient's rule, in step S4 [default: bb1]
    #[arg(long, value_parser = one_of(&[SpectralRule::Bb1, SpectralRule::Bb2, SpectralRule::Abb, SpectralRule::Abbmin]))]
    spectral: Option<SpectralRule>,
    /// The line search's reference value, in step S6 [default: ada]
    #[arg(long, value_parser = one_of(&[NonmonotoneRule::Max, NonmonotoneRule::Cca, NonmonotoneRule::Mon, NonmonotoneRule::Ada]))]
    nonmonotone: Option<NonmonotoneRule>,
    /// How the working sample grows, in step S5 [default: adaptive]
    #[arg(long, value_parser = one_of(&[Sampling::Adaptive, Sampling::Heur, Sampling::Full]))]
    sampling: Option<Sampling>,
    /// h(N) in step S5: the share of rows left unread, or 1/N [default: finite]
    #[arg(long, value_parser = one_of(&[SampleError::Finite, SampleError::Unbounded]))]
    sample_error: Option<SampleError>,
    /// m: how many step sizes the line search may try [default: 2]
    #[arg(long, value_name = "COUNT", value_parser = values::count)]
    trial_steps: Option<usize>,
    /// N0: the size of the first working sample [default: a share of the first rows]
    #[arg(long, value_name = "ROWS", value_parser = values::count)]
    initial_rows: Option<usize>,
    /// The starting weights [default: zero; paper: random]
    #[arg(long, value_parser = one_of(&[Init::Zero, Init::Random]))]
    init: Option<Init>,
    /// The order in which waiting rows join the working sample [default: shuffled]
    #[arg(long, value_parser = one_of(&[Order::Shuffled, Order::Arrival]))]
    order: Option<Order>,
    /// The same seed and thread count give the same model
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Threads for training [default: one for each core]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u16).range(..=1024))]
    threads: Option<u16>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Tables")]
pub struct TableArgs {
    /// [default: the column named label, target, y or class]
    #[arg(long, value_name = "NAME")]
    label_column: Option<String>,
    /// [default: indices and values, or features, or all other columns]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    feature_columns: Vec<String>,
    /// A name, or none [default: the column named weight or sample_weight]
    #[arg(long, value_name = "NAME")]
    weight_column: Option<String>,
    /// A name, parts such as date,hour or year,month,day, or none [default: the column named time, timestamp or date, or the only one of such a type]
    #[arg(long, value_name = "NAME,...")]
    time_column: Option<String>,
    /// How the time is written, for strftime, such as "%d/%m/%Y %H:%M" [default: any usual way that leaves no doubt]
    #[arg(long, value_name = "FORMAT", value_parser = time_format)]
    time_format: Option<String>,
    /// The column by which a label that comes later finds its row. In VW text the tag is the id
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
}

fn time_format(text: &str) -> Result<String, String> {
    TimeFormat::check(text).map(|()| text.to_owned())
}

impl TableArgs {
    pub fn options(&self) -> TableOptions {
        TableOptions {
            label: self.label_column.clone(),
            features: self.feature_columns.clone(),
            weight: self.weight_column.clone(),
            time: self.time_column.clone(),
            time_format: self.time_format.clone(),
            id: self.id_column.clone(),
            ..TableOptions::default()
        }
    }
}

/// Reads `flags` as a command with just these arguments would.
pub fn parse_flags<A: clap::Args + clap::FromArgMatches>(flags: &[String]) -> Result<A, Error> {
    let command = A::augment_args(clap::Command::new("ansps").no_binary_name(true));
    let arguments = command.try_get_matches_from(flags).and_then(|matches| A::from_arg_matches(&matches));
    arguments.map_err(|error| Error::InvalidOptions(cause_of(&error)))
}

impl Options {
    /// Reads options as `ansps train` does, from flags such as `--loss=logistic`. No variable or file is read.
    pub fn from_flags(flags: &[String]) -> Result<Self, Error> {
        parse_flags::<ModelArgs>(flags)?.options().map_err(|usage| Error::InvalidOptions(usage.0))
    }
}

impl ModelArgs {
    /// 0 means one for each core.
    pub fn threads(&self) -> usize {
        self.solver.threads.unwrap_or(0).into()
    }

    /// Sizes the pool that `train` and `replay` parse and solve on.
    pub fn start_threads(&self) -> anyhow::Result<()> {
        Ok(rayon::ThreadPoolBuilder::new().num_threads(self.threads()).build_global()?)
    }

    fn loss(&self) -> Result<Option<Loss>, Usage> {
        let is_stray = |value: f64, default: f64, owner: LossName| value != default && self.loss != Some(owner);
        if is_stray(self.quantile, 0.5, LossName::Quantile) || is_stray(self.huber_delta, 1.0, LossName::Huber) {
            return Err(Usage("--quantile needs --loss quantile, and --huber-delta needs --loss huber".into()));
        }
        Ok(self.loss.map(|name| match name {
            LossName::Hinge => Loss::Hinge,
            LossName::SquaredHinge => Loss::SquaredHinge,
            LossName::Logistic => Loss::Logistic,
            LossName::Squared => Loss::Squared,
            LossName::Absolute => Loss::Absolute,
            LossName::Huber => Loss::Huber(self.huber_delta),
            LossName::Quantile => Loss::Quantile(self.quantile),
        }))
    }

    fn class_weights(&self) -> Result<ClassWeights, Usage> {
        if let [None] = self.class_weight[..] {
            return Ok(ClassWeights::Balanced);
        }
        let given = self.class_weight.iter().cloned().collect::<Option<_>>();
        given.map(ClassWeights::Given).ok_or(Usage("--class-weight balanced must stand alone".into()))
    }

    pub fn options(&self) -> Result<Options, Usage> {
        let solver = &self.solver;
        let mut builder = Options::builder()
            .task(self.task)
            .loss(self.loss()?)
            .l2(self.l2)
            .intercept(if self.no_intercept { Some(false) } else { self.intercept.then_some(true) })
            .constraint(self.constraint)
            .positive(self.positive.clone())
            .classes(self.classes.clone())
            .class_weight(self.class_weights()?)
            .window(self.window)
            .max_features(self.max_features)
            .max_memory(self.max_memory)
            .table(self.table.options())
            .late_labels(self.late_labels.label_timeout, self.late_labels.default_label.clone())
            .interval(self.interval)
            .auto(self.features.auto)
            .key_columns(&self.features.key_columns)
            .horizon(self.features.horizon)
            .categorical(&self.features.categorical)
            .ignore(&self.features.ignore)
            .cross(&self.features.cross)
            .preset(solver.preset)
            .tolerance(solver.tolerance)
            .max_iterations(solver.max_iterations)
            .spectral(solver.spectral)
            .nonmonotone(solver.nonmonotone)
            .sampling(solver.sampling)
            .sample_error(solver.sample_error)
            .trial_steps(solver.trial_steps)
            .initial_rows(solver.initial_rows)
            .init(solver.init)
            .order(solver.order)
            .seed(solver.seed);
        for (feature, (low, high)) in &self.bound {
            builder = builder.bound(feature, *low, *high);
        }
        builder.build().map_err(|error| Usage(error.to_string()))
    }
}
