//! From what the user said to checked [`Options`].

use std::time::Duration;

use super::ranges::{self, Range};
use super::resolved::{ClassWeights, Options};
use super::window::Window;
use crate::error::Error;
use crate::format::{TableOptions, TimeFormat};
use crate::model::Task;
use crate::problem::{Constraint, Loss, Order, Penalty};
use crate::rows::{Label, quoted};
use crate::solver::{Init, NonmonotoneRule, Preset, SampleError, Sampling, Settings, SpectralRule};
use crate::spelling::option;

/// The penalty of the paper's experiments.
const PAPER_L2: f64 = 10.0;

/// Declares the builder. An option in `optional` has a default, which `None` keeps.
macro_rules! builder {
    (
        optional { $($(#[$doc:meta])* $name:ident: $kind:ty,)* }
        lists { $($(#[$list_doc:meta])* $list:ident: $item:ty,)* }
    ) => {
        /// Makes [`Options`]. The methods follow the keys of a config file, and `None` keeps a default.
        ///
        /// ```
        /// use ansps::{Loss, Options, Penalty, Window};
        ///
        /// let options = Options::builder().loss(Loss::Logistic).window(Window::Rows(100_000)).build()?;
        /// assert!(Options::builder().l2(Penalty::Fixed(-1.0)).build().is_err());
        /// # Ok::<(), ansps::Error>(())
        /// ```
        #[derive(Clone, Debug, Default)]
        #[must_use]
        pub struct OptionsBuilder {
            $(pub(crate) $name: Option<$kind>,)*
            $(pub(crate) $list: Vec<$item>,)*
            pub(crate) bounds: Vec<(String, (f64, f64))>,
            pub(crate) table: TableOptions,
            pub(crate) label_timeout: Option<Duration>,
            pub(crate) default_label: Option<Label>,
        }

        impl OptionsBuilder {
            $(
                $(#[$doc])*
                pub fn $name(self, $name: impl Into<Option<$kind>>) -> Self {
                    Self { $name: $name.into(), ..self }
                }
            )*
            $(
                $(#[$list_doc])*
                pub fn $list(self, $list: impl IntoIterator<Item = impl Into<$item>>) -> Self {
                    Self { $list: $list.into_iter().map(Into::into).collect(), ..self }
                }
            )*
        }
    };
}

builder! {
    optional {
        /// What to predict. By default it follows from the loss and the number of labels.
        task: Task,
        /// By default the hinge, or the squared loss for [`Task::Regression`].
        loss: Loss,
        /// The factor on the squared norm of the weights. By default it is chosen from the data.
        l2: Penalty,
        /// Whether to fit an intercept, as is the default.
        intercept: bool,
        /// The set that the weights must lie in. By default any weights will do.
        constraint: Constraint,
        /// Factors on the weights of each class's rows. By default all are 1.
        class_weight: ClassWeights,
        /// The rows to train on. By default all.
        window: Window,
        /// With [`auto`](Self::auto), how far ahead a row is predicted. Its history uses only labels that are at least
        /// this much older. By default any that are older.
        horizon: Duration,
        /// Gives each predicted amount an interval that should hold this share of the labels, such as 0.9.
        interval: f64,
        /// A row that would bring the number of distinct features past this is refused. By default 2^24.
        max_features: usize,
        /// A row that would bring the learner's memory past this many bytes is refused. By default three quarters
        /// of the machine's memory, or of the cgroup's.
        max_memory: u64,
        /// [`Preset::Paper`] is the algorithm as printed, and makes the paper's problem the default.
        preset: Preset,
        /// The relative duality gap to stop at. By default 1e-3.
        tolerance: f64,
        /// The most iterations on one set of rows. By default 2,000.
        max_iterations: u64,
        /// The rule for the spectral coefficient, in step S4.
        spectral: SpectralRule,
        /// The line search's reference value, in step S6.
        nonmonotone: NonmonotoneRule,
        /// How the working sample grows, in step S5.
        sampling: Sampling,
        /// The measure of the working sample's error, in step S5.
        sample_error: SampleError,
        /// How many step sizes the line search may try. By default 2.
        trial_steps: usize,
        /// The size of the first working sample. By default a share of the first rows.
        initial_rows: usize,
        /// The starting weights.
        init: Init,
        /// The order in which waiting rows join the working sample.
        order: Order,
        /// The same seed and number of threads give the same model. By default 0.
        seed: u64,
    }
    lists {
        /// The labels that count as positive. By default the one that sorts last.
        positive: Label,
        /// The only labels to accept. By default any.
        classes: Label,
    }
}

impl Options {
    /// Starts from the defaults.
    pub fn builder() -> OptionsBuilder {
        OptionsBuilder::default()
    }
}

impl OptionsBuilder {
    /// Keeps one feature's weight within a range. Call it for each such feature.
    pub fn bound(mut self, feature: impl Into<String>, low: f64, high: f64) -> Self {
        self.bounds.push((feature.into(), (low, high)));
        self
    }

    /// A table's label column. By default the one named `label`, `target`, `y` or `class`.
    pub fn label_column(mut self, name: impl Into<String>) -> Self {
        self.table.label = Some(name.into());
        self
    }

    /// A table's feature columns. By default all that have no other role.
    pub fn feature_columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.features = names.into_iter().map(Into::into).collect();
        self
    }

    /// A table's column of row weights, or `none`. By default the one named `weight` or `sample_weight`.
    pub fn weight_column(mut self, name: impl Into<String>) -> Self {
        self.table.weight = Some(name.into());
        self
    }

    /// A table's column of times, or `none`. By default the one named `time`, `timestamp` or `date`.
    /// A time in parts is their names with commas between, as in `"date,hour"`.
    pub fn time_column(mut self, name: impl Into<String>) -> Self {
        self.table.time = Some(name.into());
        self
    }

    /// Makes features from a table: the calendar, the history of the label, forests, and the history of their residuals.
    pub fn auto(mut self, auto: bool) -> Self {
        self.table.auto = auto;
        self
    }

    /// With [`auto`](Self::auto), the columns that tell one series from another.
    pub fn key_columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.key_columns = names.into_iter().map(Into::into).collect();
        self
    }

    /// Columns whose numbers are names, such as zip codes.
    pub fn categorical(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.categorical = names.into_iter().map(Into::into).collect();
        self
    }

    /// Columns not to learn from.
    pub fn ignore(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.ignore = names.into_iter().map(Into::into).collect();
        self
    }

    /// Products of columns to add, each written as `a*b`.
    pub fn cross(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.cross = names.into_iter().map(Into::into).collect();
        self
    }

    /// How the time is written, for strftime, such as `%d/%m/%Y %H:%M`. By default any usual way that leaves no doubt.
    pub fn time_format(mut self, format: impl Into<String>) -> Self {
        self.table.time_format = Some(format.into());
        self
    }

    /// Fills in the defaults, and refuses options that are out of range or contradict each other.
    pub fn build(self) -> Result<Options, Error> {
        let mut options = self.with_defaults();
        if !options.table.auto && (options.horizon.is_some() || !options.table.key_columns.is_empty()) {
            tracing::warn!(
                "{} and {} have no effect without {}",
                option("horizon"),
                option("key_columns"),
                option("auto")
            );
            options.horizon = None;
            options.table.key_columns.clear();
        }
        check_ranges(&options).and_then(|()| check_agreement(&options)).map_err(Error::InvalidOptions)?;
        Ok(options)
    }

    fn with_defaults(self) -> Options {
        let usual = Options::default();
        let solver = self.settings();
        let is_paper = solver.preset == Preset::Paper;
        let l2 = self.l2.unwrap_or(if is_paper { Penalty::Fixed(PAPER_L2) } else { usual.l2 });
        let constraint = self.constraint.unwrap_or(match l2 {
            Penalty::Fixed(l2) if is_paper && l2 > 0.0 && self.bounds.is_empty() => Constraint::Ball(l2.sqrt().recip()),
            _ => usual.constraint,
        });
        Options {
            task: self.task,
            loss: self.loss.unwrap_or(if self.task == Some(Task::Regression) { Loss::Squared } else { usual.loss }),
            l2,
            intercept: self.intercept.unwrap_or(!is_paper),
            constraint,
            bounds: self.bounds,
            positive: self.positive.iter().map(as_rows_have_it).collect(),
            classes: self.classes.iter().map(as_rows_have_it).collect(),
            class_weights: match self.class_weight.unwrap_or(usual.class_weights) {
                ClassWeights::Given(given) => {
                    ClassWeights::Given(given.iter().map(|(label, weight)| (as_rows_have_it(label), *weight)).collect())
                }
                balanced => balanced,
            },
            window: self.window.unwrap_or(usual.window),
            max_features: self.max_features.unwrap_or(usual.max_features),
            horizon: self.horizon,
            interval: self.interval,
            label_timeout: self.label_timeout,
            default_label: self.default_label,
            max_memory: self.max_memory,
            solver,
            table: self.table,
        }
    }

    fn settings(&self) -> Settings {
        let preset = Settings::of(self.preset.unwrap_or(Preset::Practical));
        Settings {
            tolerance: self.tolerance.unwrap_or(preset.tolerance),
            max_iterations: self.max_iterations.unwrap_or(preset.max_iterations),
            spectral: self.spectral.unwrap_or(preset.spectral),
            nonmonotone: self.nonmonotone.unwrap_or(preset.nonmonotone),
            sampling: self.sampling.unwrap_or(preset.sampling),
            sample_error: self.sample_error.unwrap_or(preset.sample_error),
            trial_steps: self.trial_steps.unwrap_or(preset.trial_steps),
            initial_rows: self.initial_rows,
            init: self.init.unwrap_or(preset.init),
            order: self.order.unwrap_or(preset.order),
            seed: self.seed.unwrap_or(preset.seed),
            ..preset
        }
    }
}

/// The text `1` is the number 1, and `True` is `true`.
fn as_rows_have_it(label: &Label) -> Label {
    Label::parse(&label.to_string())
}

fn check_ranges(options: &Options) -> Result<(), String> {
    let check = |key: &'static str, number: f64, range: Range| match (range.holds)(number) {
        true => Ok(()),
        false => Err(format!("{} is {number}; expected {}", option(key), range.expected)),
    };
    options.table.time_format.as_deref().map_or(Ok(()), TimeFormat::check)?;
    match options.loss {
        Loss::Huber(delta) => check("huber_delta", delta, ranges::POSITIVE)?,
        Loss::Quantile(level) => check("quantile", level, ranges::FRACTION)?,
        _ => {}
    }
    if let Penalty::Fixed(l2) = options.l2 {
        check("l2", l2, ranges::L2)?;
    }
    if let ClassWeights::Given(given) = &options.class_weights {
        for &(_, weight) in given {
            check("class_weight", weight, ranges::CLASS_WEIGHT)?;
        }
    }
    check("interval", options.interval.unwrap_or(0.5), ranges::FRACTION)?;
    let is_product = |text: &&String| text.contains('*') && text.split('*').all(|name| !name.trim().is_empty());
    if let Some(text) = options.table.cross.iter().find(|text| !is_product(text)) {
        return Err(format!("{} is {}; expected columns with * between them", option("cross"), quoted(text)));
    }
    check("max_features", options.max_features as f64, ranges::COUNT)?;
    check("max_memory", options.max_memory.unwrap_or(1) as f64, ranges::POSITIVE)?;
    check("tolerance", options.solver.tolerance, ranges::TOLERANCE)?;
    check("trial_steps", options.solver.trial_steps as f64, ranges::COUNT)?;
    check("initial_rows", options.solver.initial_rows.unwrap_or(1) as f64, ranges::COUNT)?;

    // Their parsers hold the rules for these two.
    let constraint = options.constraint.to_string();
    constraint.parse::<Constraint>().map_err(|rule| format!("{} is {constraint}; {rule}", option("constraint")))?;
    let window = options.window.to_string();
    window.parse::<Window>().map_err(|rule| format!("{} is {window}; {rule}", option("window")))?;

    match options.bounds.iter().find(|(_, (low, high))| !Constraint::is_range(*low, *high)) {
        Some((name, (low, high))) => {
            Err(format!("{} of {} is {low}:{high}, which is empty", option("bound"), quoted(name)))
        }
        None => Ok(()),
    }
}

fn check_agreement(options: &Options) -> Result<(), String> {
    let [task, loss, positive, classes] = ["task", "loss", "positive", "classes"].map(option);
    let multiclass = task.set_to("multiclass");
    let is_regression = options.loss.is_regression();
    if options.task.is_some_and(|task| (task == Task::Regression) != is_regression) {
        return Err(format!(
            "{task} and {loss} disagree: hinge, squared-hinge and logistic are for classes; \
             squared, absolute, huber and quantile are for regression"
        ));
    }
    if options.interval.is_some() && !is_regression {
        return Err(format!("{} is for amounts, and so needs a {loss} such as squared", option("interval")));
    }
    if options.table.id.is_none() && (options.label_timeout.is_some() || options.default_label.is_some()) {
        let [timeout, default, id] = ["label_timeout", "default_label", "id_column"].map(option);
        return Err(format!("{timeout} and {default} are for rows that wait for their labels, and so need {id}"));
    }
    match &options.default_label {
        Some(Label::Text(_)) if is_regression => return Err(format!("{} must be a number", option("default_label"))),
        Some(label) if !options.classes.is_empty() && !options.classes.contains(label) => {
            return Err(format!("{} must be one of {classes}", option("default_label")));
        }
        _ => {}
    }
    let has_positive = !options.positive.is_empty();
    let has_classes = !options.classes.is_empty();
    if is_regression && (has_positive || has_classes || options.class_weights != ClassWeights::Given(Vec::new())) {
        return Err(format!("{positive}, {classes} and {} do not apply to regression", option("class_weight")));
    }
    if options.task == Some(Task::Multiclass) && has_positive {
        return Err(format!("{positive} makes a binary task, so it cannot go with {multiclass}"));
    }
    let takes_two_labels = options.task == Some(Task::Binary) && !has_positive;
    if options.classes.len() == 1 || (takes_two_labels && options.classes.len() > 2) {
        return Err(format!("{classes} needs two labels, or more with {multiclass} or {positive}"));
    }
    if has_classes && !options.positive.iter().all(|label| options.classes.contains(label)) {
        return Err(format!("every {positive} label must be one of {classes}"));
    }
    if !options.bounds.is_empty() && options.constraint.range().is_none() {
        return Err(format!(
            "{} cannot go with a ball; use it alone, or with {} or nonnegative",
            option("bound"),
            option("constraint").set_to("box:LO:HI")
        ));
    }
    Ok(())
}
