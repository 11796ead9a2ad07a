//! The options that `serve`, `train`, `replay` and Python share: their names, their help, and how each is read.

use super::exit::Usage;
use super::flags::{Flags, parse_flags};
use super::keys::Takes::{List, One, OneOf, Repeated, Switch};
use super::keys::{Keywords, keys};
use super::values::{self, choice};
use crate::error::Error;
use crate::format::TableOptions;
use crate::learner::{ClassWeights, Options, OptionsBuilder};
use crate::problem::Loss;
use crate::spelling::option;

/// The losses' parameters, unless others are given.
const HUBER_DELTA: f64 = 1.0;
const QUANTILE: f64 = 0.5;

/// What the user has said, but for the roles of a table's columns, which other commands take too.
#[derive(Default)]
struct GivenOptions {
    builder: OptionsBuilder,
    huber_delta: Option<f64>,
    quantile: Option<f64>,
    no_intercept: bool,
    class_weights: Vec<values::ClassWeight>,
    threads: usize,
}

keys! {
    GivenOptions, |given, text|
    "Model" {
        /// [default: by the loss, and in files by the number of labels]
        task: OneOf(&["binary", "multiclass", "regression"]) => given.builder.task = Some(choice(text)?),
        /// [default: hinge, or squared for regression]
        loss: OneOf(&["hinge", "squared-hinge", "logistic", "squared", "absolute", "huber", "quantile"]) =>
            given.builder.loss = Some(match text {
                "huber" => Loss::Huber(HUBER_DELTA),
                "quantile" => Loss::Quantile(QUANTILE),
                _ => choice(text)?,
            }),
        /// The residual at which the Huber loss turns linear [default: 1]
        huber_delta: One("NUMBER") => given.huber_delta = Some(values::positive(text)?),
        /// The level that the quantile loss predicts [default: 0.5]
        quantile: One("LEVEL") => given.quantile = Some(values::fraction(text)?),
        /// The factor on |x|^2. `auto` chooses it, and allows for each feature's scale [default: auto]
        l2: One("NUMBER|auto") => given.builder.l2 = Some(values::l2(text)?),
        /// Fit no intercept
        no_intercept: Switch => given.no_intercept = values::switch(text)?,
        /// Fit an intercept under --preset paper, which otherwise has none
        intercept: Switch => given.builder.intercept = values::switch(text)?.then_some(true),
        /// none, nonnegative, simplex, ball:RADIUS, l1-ball:RADIUS or box:LO:HI [default: none]
        constraint: One("SET") => given.builder.constraint = Some(text.parse()?),
        /// A range for one feature's weight, such as age:0:inf. Repeatable
        bound: Repeated("FEATURE:LO:HI") => given.builder.bounds.push(values::bound(text)?),
        /// The labels that count as positive [default: the one that sorts last]
        positive: List("LABEL,...") => given.builder.positive.push(values::label(text)?),
        /// The only labels to accept, so that a stray first row cannot become a class
        classes: List("LABEL,...") => given.builder.classes.push(values::label(text)?),
        /// Factors on the weights of some classes' rows, or `balanced`
        class_weight: List("LABEL=WEIGHT,...") => given.class_weights.push(values::class_weight(text)?),
        /// Train on recent rows only: a number of rows, a duration such as 30d, or auto [default: all]
        window: One("ROWS|DURATION|auto") => given.builder.window = Some(text.parse()?),
        /// Reject rows that would bring the number of distinct features past this [default: 16777216]
        max_features: One("COUNT") => given.builder.max_features = Some(values::count(text)?),
        /// Reject rows that would bring the learner's memory past this [default: 75% of the machine's or the cgroup's]
        max_memory: One("SIZE") => given.builder.max_memory = Some(values::bytes(text)?),
        /// Give each predicted amount an interval that holds this share of the labels, such as 0.9
        interval: One("LEVEL") => given.builder.interval = Some(values::fraction(text)?),
    }
    "Features" {
        /// Make features from a table: calendar, history of the label, boosted forests
        auto: Switch => given.builder.table.auto = values::switch(text)?,
        /// With --auto, the columns that tell one series from another
        key_columns: List("NAME,...") => given.builder.table.key_columns.push(text.into()),
        /// With --auto, how far ahead a row is predicted: its history uses only labels at least this much older
        horizon: One("DURATION") => given.builder.horizon = Some(values::duration(text)?),
        /// Columns whose numbers are names, such as zip codes
        categorical: List("NAME,...") => given.builder.table.categorical.push(text.into()),
        /// Columns not to learn from
        ignore: List("NAME,...") => given.builder.table.ignore.push(text.into()),
        /// Add the product of columns, such as 'price*store'. Repeatable
        cross: List("A*B") => given.builder.table.cross.push(text.into()),
    }
    "Late labels" {
        /// With --id-column, how long a row waits for its label, or a label for its row [default: for ever]
        label_timeout: One("DURATION") => given.builder.label_timeout = Some(values::duration(text)?),
        /// The label of a row whose own has not come by then [default: the row is dropped]
        default_label: One("LABEL") => given.builder.default_label = Some(values::label(text)?),
    }
    "Solver" {
        /// `paper` is Algorithm 1 as printed, with the paper's problem as its defaults [default: practical]
        preset: OneOf(&["practical", "paper"]) => given.builder.preset = Some(choice(text)?),
        /// The relative duality gap to stop at [default: 1e-3; paper: 1e-7]
        tolerance: One("GAP") => given.builder.tolerance = Some(values::tolerance(text)?),
        /// The most iterations on one set of rows [default: 2000; paper: 1000]
        max_iterations: One("COUNT") => given.builder.max_iterations = Some(values::whole(text)?),
        /// The spectral coefficient's rule, in step S4 [default: bb1]
        spectral: OneOf(&["bb1", "bb2", "abb", "abbmin"]) => given.builder.spectral = Some(choice(text)?),
        /// The line search's reference value, in step S6 [default: ada]
        nonmonotone: OneOf(&["max", "cca", "mon", "ada"]) => given.builder.nonmonotone = Some(choice(text)?),
        /// How the working sample grows, in step S5 [default: adaptive]
        sampling: OneOf(&["adaptive", "heur", "full"]) => given.builder.sampling = Some(choice(text)?),
        /// h(N) in step S5: the share of rows left unread, or 1/N [default: finite]
        sample_error: OneOf(&["finite", "unbounded"]) => given.builder.sample_error = Some(choice(text)?),
        /// m: how many step sizes the line search may try [default: 2]
        trial_steps: One("COUNT") => given.builder.trial_steps = Some(values::count(text)?),
        /// N0: the size of the first working sample [default: a share of the first rows]
        initial_rows: One("ROWS") => given.builder.initial_rows = Some(values::count(text)?),
        /// The starting weights [default: zero; paper: random]
        init: OneOf(&["zero", "random"]) => given.builder.init = Some(choice(text)?),
        /// The order in which waiting rows join the working sample [default: shuffled]
        order: OneOf(&["shuffled", "arrival"]) => given.builder.order = Some(choice(text)?),
        /// The same seed and thread count give the same model [default: 0]
        seed: One("SEED") => given.builder.seed = Some(values::whole(text)?),
        /// Threads for training [default: one for each core]
        threads: One("COUNT") => given.threads = values::threads(text)?,
    }
}

keys! {
    TableOptions, |table, text|
    "Tables" {
        /// [default: the column named label, target, y or class]
        label_column: One("NAME") => table.label = Some(text.into()),
        /// [default: indices and values, or features, or all other columns]
        feature_columns: List("NAME,...") => table.features.push(text.into()),
        /// A name, or none [default: the column named weight or sample_weight]
        weight_column: One("NAME") => table.weight = Some(text.into()),
        /// A name, parts such as date,hour or year,month,day, or none [default: the column named time, timestamp or date, or the only one of such a type]
        time_column: One("NAME,...") => table.time = Some(text.into()),
        /// How the time is written, for strftime, such as "%d/%m/%Y %H:%M" [default: any usual way that leaves no doubt]
        time_format: One("FORMAT") => table.time_format = Some(values::time_format(text)?),
        /// The column by which a label that comes later finds its row. In VW text the tag is the id
        id_column: One("NAME") => table.id = Some(text.into()),
    }
}

pub type TableArgs = Flags<TableOptions>;

impl TableArgs {
    pub fn options(&self) -> TableOptions {
        self.0.clone()
    }
}

#[derive(clap::Args)]
pub struct ModelArgs {
    #[command(flatten)]
    given: Flags<GivenOptions>,
    #[command(flatten)]
    table: TableArgs,
}

impl ModelArgs {
    /// 0 means one for each core.
    pub fn threads(&self) -> usize {
        self.given.0.threads
    }

    /// Sizes the pool that `train` and `replay` parse and solve on.
    pub fn start_threads(&self) -> anyhow::Result<()> {
        Ok(rayon::ThreadPoolBuilder::new().num_threads(self.threads()).build_global()?)
    }

    pub fn options(&self) -> Result<Options, Usage> {
        self.given.0.build(self.table.options()).map_err(|error| Usage(error.to_string()))
    }
}

impl Options {
    /// Reads options as `ansps train` does, from flags such as `--loss=logistic`. No variable or file is read.
    pub fn from_flags(flags: &[String]) -> Result<Self, Error> {
        parse_flags::<ModelArgs>(flags)?.options().map_err(|usage| Error::InvalidOptions(usage.0))
    }

    /// Reads options from the keys that `ansps train` takes in a config file. No variable or file is read.
    pub fn from_keywords(mut keywords: Keywords) -> Result<Self, Error> {
        let (given, roles) = (keywords.take::<GivenOptions>()?, keywords.take()?);
        keywords.finish()?;
        given.build(roles)
    }
}

impl GivenOptions {
    fn build(&self, roles: TableOptions) -> Result<Options, Error> {
        let mut builder = self.builder.clone().loss(self.loss()?).class_weight(self.class_weights()?);
        builder.table = roles.or(builder.table);
        if self.no_intercept {
            builder = builder.intercept(false);
        }
        builder.build()
    }

    fn loss(&self) -> Result<Option<Loss>, Error> {
        let (delta, level) = (self.huber_delta.unwrap_or(HUBER_DELTA), self.quantile.unwrap_or(QUANTILE));
        match self.builder.loss {
            Some(Loss::Huber(_)) if level == QUANTILE => Ok(Some(Loss::Huber(delta))),
            Some(Loss::Quantile(_)) if delta == HUBER_DELTA => Ok(Some(Loss::Quantile(level))),
            loss if delta == HUBER_DELTA && level == QUANTILE => Ok(loss),
            _ => Err(Error::InvalidOptions(format!(
                "{} needs {}, and {} needs {}",
                option("quantile"),
                option("loss").set_to("quantile"),
                option("huber_delta"),
                option("loss").set_to("huber")
            ))),
        }
    }

    fn class_weights(&self) -> Result<ClassWeights, Error> {
        if let [None] = self.class_weights[..] {
            return Ok(ClassWeights::Balanced);
        }
        let given = self.class_weights.iter().cloned().collect::<Option<_>>();
        let balanced = option("class_weight").set_to("balanced");
        given.map(ClassWeights::Given).ok_or_else(|| Error::InvalidOptions(format!("{balanced} must stand alone")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::keys::Keyed;

    /// The help states each default in words, so this ties it to the one that is in force.
    #[test]
    fn every_choice_is_read_and_every_default_in_the_help_is_the_true_one() {
        let options_with = |pairs: &[(&str, &str)]| Options::from_keywords(pairs.iter().copied().collect()).unwrap();
        let mut defaults = 0;
        for key in GivenOptions::KEYS {
            if let OneOf(names) = key.takes {
                for name in names {
                    assert_eq!(options_with(&[(key.name, name)]).describe()[key.name], *name);
                }
            }
            let default = key.help.split_once("[default: ").and_then(|(_, rest)| rest.split([';', ']']).next());
            if let Some(default) = default.filter(|default| !default.contains(' ')) {
                let [stated, usual] = [options_with(&[(key.name, default)]), options_with(&[])];
                assert_eq!((stated.describe(), stated.max_features), (usual.describe(), usual.max_features));
                defaults += 1;
            }
        }
        assert_eq!(defaults, 17);
    }
}
