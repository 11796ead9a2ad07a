//! Table formats. Their folders also hold files that were replaced or deleted, so none is read as a plain folder.

use std::io;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lake {
    Delta,
    Iceberg,
    Hudi,
}

impl Lake {
    pub const ALL: [Self; 3] = [Self::Delta, Self::Iceberg, Self::Hudi];

    /// The folder in which a table keeps its own records.
    pub fn folder(self) -> &'static str {
        ["_delta_log", "metadata", ".hoodie"][self as usize]
    }

    /// Whether a file of this name in that folder shows a table. Others have a folder named `metadata` too.
    pub fn is_shown_by(self, name: &str) -> bool {
        self != Self::Iceberg
            || name.contains(".metadata.json")
            || (name.starts_with("snap-") && name.ends_with(".avro"))
    }

    /// For a folder that is such a table, or `is_inside` one.
    pub fn refusal(self, is_inside: bool) -> io::Error {
        let table = ["a Delta table", "an Iceberg table", "a Hudi table"][self as usize];
        let advice = match self {
            Self::Delta if !cfg!(feature = "delta") => "this build lacks the `delta` feature, which the wheel has",
            Self::Delta if is_inside => "give the table's own folder",
            Self::Delta => "`train`, `replay`, `predict` and a daemon's watched folders read it by its log",
            _ => "write its rows as Parquet files or as a Delta table",
        };
        let relation = if is_inside { "lies inside" } else { "is" };
        let message = format!("it {relation} {table}, whose files also hold replaced and deleted rows; {advice}");
        io::Error::new(io::ErrorKind::Unsupported, message)
    }
}
