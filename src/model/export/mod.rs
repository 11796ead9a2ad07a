//! A model in other tools' formats. Every export scores raw features, in the user's units.

mod json;
mod liblinear;
mod onnx;
mod parquet;

use serde::{Deserialize, Serialize};

use super::Model;
use crate::rows::Feature;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    #[default]
    Json,
    Liblinear,
    /// ONNX with a dense input, or with indices and values if the model is too wide for that
    Onnx,
    /// ONNX with an input of indices and values
    OnnxSparse,
    Parquet,
}

/// The model cannot be written in the format.
#[derive(Debug, thiserror::Error)]
#[error("{format} cannot hold this model: {reason}")]
pub struct Unfit {
    format: &'static str,
    reason: String,
}

impl Format {
    pub(crate) const ALL: [Self; 5] = [Self::Json, Self::Liblinear, Self::Onnx, Self::OnnxSparse, Self::Parquet];

    pub fn extension(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Liblinear => "liblinear",
            Self::Onnx => "onnx",
            Self::OnnxSparse => "sparse.onnx",
            Self::Parquet => "parquet",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Liblinear => "text/plain; charset=utf-8",
            Self::Onnx | Self::OnnxSparse => "application/octet-stream",
            Self::Parquet => "application/vnd.apache.parquet",
        }
    }

    pub fn encode(self, model: &Model) -> Result<Vec<u8>, Unfit> {
        let unfit = |format| move |reason| Unfit { format, reason };
        match self {
            Self::Json => Ok(json::encode(model)),
            Self::Liblinear => liblinear::encode(model).map_err(unfit("LIBLINEAR's model file")),
            Self::Onnx | Self::OnnxSparse => onnx::encode(model, self == Self::OnnxSparse).map_err(unfit("ONNX")),
            Self::Parquet => parquet::encode(model).map_err(|error| unfit("Parquet")(error.to_string())),
        }
    }
}

/// Each feature with its index in a head: ids in order, then names in order. So an export does not
/// depend on which row came first.
fn sorted_features(model: &Model) -> Vec<(Feature<'_>, usize)> {
    let mut features: Vec<_> = model.features.features_from(0).zip(1..).collect();
    features.sort_unstable();
    features
}
