//! The options of a forecast: their names, their help, and how each is read.

use crate::cli::keys::Takes::{List, One, OneOf, Switch};
use crate::cli::keys::{Keywords, keys};
use crate::cli::values::{self, choice};
use crate::error::Error;
use crate::features::calendar::{Frequency, zone_named};
use crate::forecast::ForecastOptions;

keys! {
    ForecastOptions, |options, text|
    "Forecast" {
        /// How many points to forecast past each series' own last label, up to 10,000
        steps: One("COUNT") => options.steps = Some(values::count(text)?),
        /// The levels to give [default: 0.1,0.9]
        quantiles: List("LEVEL,...") => options.quantiles.push(values::fraction(text)?),
        /// Such as 5m, 1h, 1d, business-day, 1w, 1mo, 1q or 1y [default: found from the times]
        frequency: One("PERIOD") => options.frequency = Some(text.parse::<Frequency>()?.to_string()),
        /// For several rows of one series in one period [default: last, with a warning]
        repeats: OneOf(&["last", "sum", "mean"]) => options.repeats = Some(choice(text)?),
        /// The calendar's zone, and that of times with no offset [default: each time's own offset, or UTC]
        time_zone: One("NAME") => options.time_zone = Some(zone_named(text).map(|_| text.into())?),
        /// Also forecast the sums for each value of each of these keys. `all` is the grand total
        totals: List("KEY,...") => options.totals.push(text.into()),
        /// Learn no weights, to see what they are worth
        equal_weights: Switch => options.equal_weights = values::switch(text)?,
    }
    "Tables" {
        /// The columns that tell one series from another [default: unique_id, if it is there]
        key_columns: List("NAME,...") => options.table.key_columns.push(text.into()),
        /// The column to forecast [default: the one named y, label, target, sales or the like, or the only one of numbers]
        label_column: One("NAME") => options.table.label = Some(text.into()),
        /// A name, or parts such as date,hour [default: the column named ds, time or date, or the only one of dates]
        time_column: One("NAME,...") => options.table.time = Some(text.into()),
        /// How the time is written, for strftime, such as "%d/%m/%Y %H:%M" [default: any usual way that leaves no doubt]
        time_format: One("FORMAT") => options.table.time_format = Some(values::time_format(text)?),
        /// The only columns that are known in advance [default: all others whose future is given]
        feature_columns: List("NAME,...") => options.table.features.push(text.into()),
        /// Columns whose numbers are names
        categorical: List("NAME,...") => options.table.categorical.push(text.into()),
        /// Columns to leave out
        ignore: List("NAME,...") => options.table.ignore.push(text.into()),
    }
    "Solver" {
        /// Whether earlier origins are computed only while they pay, or all at once [default: adaptive]
        sampling: OneOf(&["adaptive", "heur", "full"]) => options.sampling = Some(choice(text)?),
    }
}

impl ForecastOptions {
    /// Reads options from the keys that `ansps forecast` takes in a config file, but for those that name files.
    pub fn from_keywords(mut keywords: Keywords) -> Result<Self, Error> {
        let options = keywords.take()?;
        keywords.finish().map(|()| options)
    }
}
