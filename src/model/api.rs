//! What other crates can do with a [`Model`].

use std::path::Path;

use super::export::Format;
use super::file::ModelFile;
use super::info::Task;
use super::linear::{Model, Prediction};
use crate::error::Error;
use crate::format::{Purpose, Rows, TableOptions};
use crate::problem::Loss;
use crate::rows::{Feature, Label};
use crate::store::{RealDisk, write_atomically};

impl Model {
    /// Reads a file that [`Model::save`] or `ansps train` wrote, or a daemon's checkpoint.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(ModelFile::read(path.as_ref())?.model)
    }

    /// Writes the model. A reader, or a crash, finds either the file that was there or the whole new one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        write_atomically(&RealDisk, path, &self.to_bytes()).map_err(|cause| Error::Write { path: path.into(), cause })
    }

    /// The content of the model's file.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode(&[])
    }

    /// Reads the content of a model's file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        Ok(ModelFile::decode(bytes, Path::new("<bytes>"))?.model)
    }

    /// The model in another tool's format.
    pub fn export(&self, format: Format) -> Result<Vec<u8>, Error> {
        format.encode(self)
    }

    /// One prediction for each row. A table's columns mean what they meant in training, and features that the
    /// model has never seen count for nothing.
    pub fn predict(&self, rows: &Rows<'_>) -> Result<Vec<Prediction<'_>>, Error> {
        let mut predictions = Vec::with_capacity(rows.len());
        rows.read(&self.table_options(), Purpose::Score, |batch| {
            for row in batch.in_order() {
                let row = row.map_err(|rejection| Error::bad_row(rejection.place, &rejection.fault))?;
                predictions.push(self.score_row(row).map_err(|fault| Error::bad_row(row.place, &fault))?);
            }
            Ok(())
        })?;
        Ok(predictions)
    }

    /// What the model predicts: one of two classes, one of many, or a number.
    pub fn task(&self) -> Task {
        self.info.task
    }

    /// The loss that it was trained under.
    pub fn loss(&self) -> Loss {
        self.info.loss
    }

    /// The classes, of which a binary task's negative one is first. Empty in regression.
    pub fn classes(&self) -> &[Label] {
        &self.info.classes
    }

    /// The last relative duality gap that was proven, if any was. `None` for the blend of an automatic window,
    /// which is the optimum of no one problem; see [`candidate_gap`](Self::candidate_gap).
    pub fn gap(&self) -> Option<f64> {
        self.info.gap.filter(|_| self.info.gap_candidate.is_none())
    }

    /// For the blend of an automatic window, the last gap that was proven of its candidate on all rows.
    pub fn candidate_gap(&self) -> Option<f64> {
        self.info.gap.filter(|_| self.info.gap_candidate.is_some())
    }

    /// The names of the features. An id is its digits, and a category is `column=value`.
    pub fn features(&self) -> impl ExactSizeIterator<Item = String> {
        let features: Vec<_> = self.features.in_use().collect();
        features.into_iter().map(|(_, feature)| feature.to_string())
    }

    /// The intercept or, in a multiclass task, one for each of [`Model::classes`].
    pub fn intercepts(&self) -> Vec<f64> {
        self.heads.iter().map(|head| head[0]).collect()
    }

    /// A feature's weight or, in a multiclass task, one for each of [`Model::classes`].
    /// `None` if the model has never seen the feature.
    pub fn weights(&self, feature: &str) -> Option<Vec<f64>> {
        let column = self.features.column(Feature::parse(feature))? as usize;
        Some(self.heads.iter().map(|head| head[column + 1]).collect())
    }

    /// What the model says of itself as a JSON object: its options, its rows, its gap and its validation.
    pub fn info(&self) -> String {
        serde_json::json!(self.info).to_string()
    }

    /// How the tables that it was trained on were read.
    pub(crate) fn table_options(&self) -> TableOptions {
        self.inform(serde_json::from_value(self.info.options.clone()).unwrap_or_default())
    }

    /// Adds what training showed of the columns, which a few rows to be scored may not show.
    pub(crate) fn inform(&self, mut table: TableOptions) -> TableOptions {
        table.known_features = Some(self.features.clone());
        if let Ok(order) = serde_json::from_value(self.info.options["date_order"].clone()) {
            table.date_order.note(order);
        }
        table
    }
}
