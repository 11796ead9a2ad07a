//! What passes between the driver and a worker. Both are always of the same build.
//!
//! A vector in a message has an entry for the intercept and for each of that worker's own columns.

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::transport::ClusterError;
use crate::features::{Cleaning, Survey, TableColumns};
use crate::problem::{DualPoint, Joining, Loss, Means, Moments, Rounded, Size, Stale, Summing, Visit};
use crate::spelling::Spelling;

/// One row group of one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Piece {
    pub path: PathBuf,
    pub row_group: usize,
    pub rows: u64,
}

/// A [`crate::problem::Target`] with its labels as text, since codes differ between workers.
#[derive(Clone, Serialize, Deserialize)]
pub struct Goal {
    pub loss: Loss,
    pub positive: Vec<String>,
    pub class_weights: Vec<(String, f64)>,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Forgets everything. Until it has had this, a worker answers [`Reply::Lost`].
    Begin {
        /// The table options as JSON, since they leave out unset fields, which postcard cannot.
        table: String,
        max_features: usize,
        counts_labels: bool,
        threads: usize,
        /// How the driver's process names options, so that a worker's messages do the same.
        spelling: Option<Spelling>,
    },
    /// Reads pieces and holds them aside.
    Read(Vec<Piece>),
    /// Takes in those of the pieces just read that are marked.
    Keep(Vec<bool>),
    /// Cleans all the rows, and sums their moments.
    Clean(Cleaning),
    /// Starts a head for each goal, with every row waiting.
    Aim {
        goals: Vec<Goal>,
        seed: u64,
    },
    Head(usize, Operation),
}

/// The methods of [`crate::problem::Sample`].
#[derive(Serialize, Deserialize)]
pub enum Operation {
    Admit(usize, Joining),
    Evaluate(Vec<f64>, Stale),
    Measure(Vec<f64>),
    Aim(Vec<f64>),
    LossToward(f64),
    Advance(f64),
    Scale(f64, f64),
    TakeSlopes,
    LeanKinks(Vec<f64>),
    Sweep { point: Vec<f64>, steps: Vec<f64>, mean: Vec<f64>, stiffness: f64, gain: f64, visit: Visit, score_unit: f64 },
    SplitDuals(Summing),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Contents {
    /// Each label and its number of rows. Empty in regression.
    pub labels: Vec<(String, u64)>,
    pub rejected: u64,
    pub first_rejection: Option<String>,
}

/// The result of an [`Operation`]. What does not apply to it is empty.
#[derive(Default, Serialize, Deserialize)]
pub struct Done {
    pub size: Size,
    pub means: Means,
    pub measured: Rounded,
    pub kinks: usize,
    /// The change in the dual image.
    pub image: Vec<f64>,
    pub parts: [DualPoint; 2],
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Lost,
    Ready,
    /// What each piece holds, or why it cannot be read.
    Read(Vec<Result<Contents, String>>),
    /// The worker's whole dictionary, and what it knows of its rows.
    Kept {
        features: Vec<u8>,
        survey: Survey,
        columns: TableColumns,
        rows: usize,
        process: u32,
    },
    Cleaned(Moments),
    Done(Done),
}

pub fn encode(message: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(message).expect("a message is plain data")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, ClusterError> {
    postcard::from_bytes(bytes)
        .map_err(|_| "a message cannot be read; do all machines have the same version of ansps?".into())
}
