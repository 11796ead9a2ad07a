//! The model file, version 1. A checkpoint is a model file with the learner's state at its end.
//!
//! | bytes | holds, little-endian |
//! |---|---|
//! | 8, 4 | `ANSPSMDL`, the format version |
//! | 4, n | the length of the [`Info`], and the `Info` as JSON |
//! | n | the features, as [`Dictionary::encode_from`] writes them |
//! | 4, n | the number of heads; for each, the intercept and a weight a feature, as `f64` |
//! | n | the learner's state, which is empty in a file from `train` |
//! | 4 | the CRC-32 of all the above |

use std::path::Path;
use std::sync::Arc;

use bytes::{Buf, BufMut};

use super::info::{Info, Task};
use super::linear::Model;
use crate::error::Error;
use crate::rows::Dictionary;

const MAGIC: &[u8; 8] = b"ANSPSMDL";
const VERSION: u32 = 1;

pub struct ModelFile {
    pub model: Model,
    pub state: Vec<u8>,
}

impl Model {
    pub(crate) fn encode(&self, state: &[u8]) -> Vec<u8> {
        let info = serde_json::to_vec(&self.info).expect("an Info is plain data");
        let mut out = MAGIC.to_vec();
        out.put_u32_le(VERSION);
        out.put_u32_le(info.len() as u32);
        out.put_slice(&info);
        self.features.encode_from(0, &mut out);
        out.put_u32_le(self.heads.len() as u32);
        for head in &self.heads {
            out.put_slice(bytemuck::cast_slice(head));
        }
        out.put_slice(state);
        out.put_u32_le(crc32fast::hash(&out));
        out
    }
}

impl ModelFile {
    pub fn read(path: &Path) -> Result<Self, Error> {
        Self::decode(&std::fs::read(path).map_err(|cause| Error::Read { path: path.to_owned(), cause })?, path)
    }

    /// `path` is only for messages.
    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self, Error> {
        let damaged = || Error::DamagedModel(path.to_owned());
        let mut rest = bytes.strip_prefix(MAGIC).ok_or_else(|| Error::NotAModel(path.to_owned()))?;
        let found = rest.try_get_u32_le().map_err(|_| damaged())?;
        let (content, checksum) = rest.split_last_chunk().ok_or_else(damaged)?;
        let mut as_this_version = crc32fast::Hasher::new();
        for part in [&MAGIC[..], &VERSION.to_le_bytes(), content] {
            as_this_version.update(part);
        }
        // A file that would be sound but for its version number has a damaged number, not a newer format.
        match (found, as_this_version.finalize() == u32::from_le_bytes(*checksum)) {
            (VERSION, true) => Self::content(content).ok_or_else(damaged),
            (VERSION.., false) if found > VERSION => {
                Err(Error::NewerModel { path: path.to_owned(), found, known: VERSION })
            }
            _ => Err(damaged()),
        }
    }

    fn content(mut rest: &[u8]) -> Option<Self> {
        let info_len = rest.try_get_u32_le().ok()? as usize;
        let info: Info = serde_json::from_slice(rest.split_off(..info_len)?).ok()?;
        let mut features = Dictionary::default();
        features.extend_encoded(&mut rest)?;
        let head_count = rest.try_get_u32_le().ok()? as usize;
        let fits_task = match info.task {
            Task::Multiclass => head_count == info.classes.len(),
            Task::Binary => head_count == 1 && info.classes.len() <= 2,
            Task::Regression => head_count == 1 && info.classes.is_empty(),
        };
        let head = |_| {
            let numbers = rest.split_off(..8 * (features.len() + 1))?.as_chunks().0.iter();
            numbers.map(|&number| Some(f64::from_le_bytes(number)).filter(|weight| weight.is_finite())).collect()
        };
        let heads = (0..head_count).map(head).collect::<Option<_>>().filter(|_| fits_task)?;
        Some(Self { model: Model { info, features: Arc::new(features), heads }, state: rest.to_vec() })
    }
}
