//! Kafka topics.
//!
//! Partitions are assigned by hand, at the offsets that the store has. The group only gets a copy of those, so no
//! rebalance and no reset of it can lose or double a row.

#[cfg(feature = "kafka")]
mod client;
#[cfg(feature = "kafka")]
mod messages;
mod options;
#[cfg(feature = "kafka")]
mod partition;
mod places;
#[cfg(feature = "kafka")]
mod topics;

pub use options::KafkaOptions;
pub use places::offset_of;

use super::contract::Source;
use super::metrics::SourceMetrics;
use crate::format::TableOptions;

#[cfg(feature = "kafka")]
impl KafkaOptions {
    /// It makes no connection.
    pub fn check(&self) -> Result<(), String> {
        client::check(self)
    }

    pub fn source(&self, table: &TableOptions, metrics: &SourceMetrics) -> Result<Box<dyn Source>, String> {
        Ok(Box::new(topics::Topics::new(self, table, metrics)?))
    }
}

#[cfg(not(feature = "kafka"))]
impl KafkaOptions {
    const LACKING: &str = "this build lacks the `kafka` feature, which the wheel has";

    pub fn check(&self) -> Result<(), String> {
        Err(Self::LACKING.into())
    }

    pub fn source(&self, _: &TableOptions, _: &SourceMetrics) -> Result<Box<dyn Source>, String> {
        Err(Self::LACKING.into())
    }
}
