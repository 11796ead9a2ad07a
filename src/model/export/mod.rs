//! A model in other tools' formats. Every export scores raw features, in the user's units.

mod json;
mod json_forests;
mod liblinear;
mod onnx;
mod parquet;

use serde::{Deserialize, Serialize};

use super::linear::Model;
use crate::error::Error;
use crate::spelling::option;

/// A format that [`Model::export`] writes.
#[non_exhaustive]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// JSON, with the weights by name and a record of what made them.
    #[default]
    Json,
    /// A model file for `liblinear-predict`. Its ids start at 1, so it cannot hold a matrix's column 0.
    Liblinear,
    /// ONNX with a dense input, or with indices and values if the model is too wide for that.
    Onnx,
    /// ONNX with an input of indices and values.
    OnnxSparse,
    /// A table with a row for each class and feature.
    Parquet,
}

impl Format {
    pub(crate) const ALL: [Self; 5] = [Self::Json, Self::Liblinear, Self::Onnx, Self::OnnxSparse, Self::Parquet];

    pub(crate) fn extension(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Liblinear => "liblinear",
            Self::Onnx => "onnx",
            Self::OnnxSparse => "sparse.onnx",
            Self::Parquet => "parquet",
        }
    }

    pub(crate) fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Liblinear => "text/plain; charset=utf-8",
            Self::Onnx | Self::OnnxSparse => "application/octet-stream",
            Self::Parquet => "application/vnd.apache.parquet",
        }
    }

    fn unfit(self, reason: String) -> Error {
        let format = match self {
            Self::Json => "JSON",
            Self::Liblinear => "LIBLINEAR's model file",
            Self::Onnx | Self::OnnxSparse => "ONNX",
            Self::Parquet => "Parquet",
        };
        Error::Export { format, reason }
    }

    /// Refuses unless the format can hold a model that makes its features automatically.
    pub(crate) fn check_holds_forests(self) -> Result<(), Error> {
        let lack = match self {
            Self::Json | Self::Onnx => return Ok(()),
            Self::OnnxSparse => "its sparse input cannot feed",
            Self::Liblinear | Self::Parquet => "it has no place for",
        };
        Err(self.unfit(format!("{lack} the forests of a model with {}; use json or onnx", option("auto"))))
    }

    pub(crate) fn encode(self, model: &Model) -> Result<Vec<u8>, Error> {
        if model.has_transformer() {
            self.check_holds_forests()?;
        }
        let encoded = match self {
            Self::Json => Ok(json::encode(model)),
            Self::Liblinear => liblinear::encode(model),
            Self::Onnx | Self::OnnxSparse => onnx::encode(model, self == Self::OnnxSparse),
            Self::Parquet => parquet::encode(model).map_err(|error| error.to_string()),
        };
        encoded.map_err(|reason| self.unfit(reason))
    }
}
