//! The model file, version 2. A checkpoint is a model file with the learner's state at its end.
//!
//! | bytes | holds, little-endian |
//! |---|---|
//! | 8, 4 | `ANSPSMDL`, the format version |
//! | 4, n | the length of the [`Info`], and the `Info` as JSON |
//! | n | the features, as [`Dictionary::encode_from`] writes them |
//! | 4, n | the number of heads; for each, the intercept and a weight a feature, as `f64` |
//! | 4, n | the length of the [`Preparation`], and that as JSON. Version 1 has none |
//! | n | the learner's state, which is empty in a file from `train` |
//! | 4 | the CRC-32 of all the above |

use std::path::Path;
use std::sync::Arc;

use bytes::{Buf, BufMut};

use super::band::Band;
use super::info::{Info, Task};
use super::linear::Model;
use crate::error::Error;
use crate::features::{Cleaning, Making, Roles, TableColumns};
use crate::rows::Dictionary;

const MAGIC: &[u8; 8] = b"ANSPSMDL";
const VERSION: u32 = 2;
/// How the other kind of file starts that users call a model.
pub const FORECASTER_MAGIC: &[u8; 8] = b"ANSPSFCT";

/// What is done to a row before the weights meet it, and to its score after.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct Preparation {
    cleaning: Arc<Cleaning>,
    columns: Arc<TableColumns>,
    making: Option<Arc<Making>>,
    band: Option<Band>,
}

fn put_json(value: &impl serde::Serialize, out: &mut Vec<u8>) {
    let text = serde_json::to_vec(value).expect("a model is plain data");
    out.put_u32_le(text.len() as u32);
    out.put_slice(&text);
}

fn get_text<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = input.try_get_u32_le().ok()? as usize;
    input.split_off(..len)
}

pub struct ModelFile {
    pub model: Model,
    pub state: Vec<u8>,
}

impl Model {
    pub(crate) fn encode(&self, state: &[u8]) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.put_u32_le(VERSION);
        put_json(&self.info, &mut out);
        self.features.encode_from(0, &mut out);
        out.put_u32_le(self.heads.len() as u32);
        for head in self.heads.iter() {
            out.put_slice(bytemuck::cast_slice(head));
        }
        put_json(
            &Preparation {
                cleaning: self.cleaning.clone(),
                columns: self.columns.clone(),
                making: self.making.clone(),
                band: self.band,
            },
            &mut out,
        );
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
        if bytes.starts_with(FORECASTER_MAGIC) {
            return Err(Error::IsAForecaster(path.to_owned()));
        }
        let mut rest = bytes.strip_prefix(MAGIC).ok_or_else(|| Error::NotAModel(path.to_owned()))?;
        let found = rest.try_get_u32_le().map_err(|_| damaged())?;
        let (content, checksum) = rest.split_last_chunk().ok_or_else(damaged)?;
        let is_sound_as = |version: u32| {
            let mut hasher = crc32fast::Hasher::new();
            for part in [&MAGIC[..], &version.to_le_bytes(), content] {
                hasher.update(part);
            }
            hasher.finalize() == u32::from_le_bytes(*checksum)
        };
        if (1..=VERSION).contains(&found) && is_sound_as(found) {
            return Self::content(content, found).ok_or_else(damaged);
        }
        // A file that would be sound but for its version number has a damaged number, not a newer format.
        if found > VERSION && !(1..=VERSION).any(is_sound_as) {
            return Err(Error::NewerModel { path: path.to_owned(), found, known: VERSION });
        }
        Err(damaged())
    }

    fn content(mut rest: &[u8], version: u32) -> Option<Self> {
        let info = Info::from_json(get_text(&mut rest)?)?;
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
        let heads = (0..head_count).map(head).collect::<Option<_>>().filter(|_| fits_task).map(Arc::new)?;
        let Preparation { cleaning, columns, making, band } =
            if version == 1 { Preparation::default() } else { serde_json::from_slice(get_text(&mut rest)?).ok()? };
        let cleaning = Arc::new(cleaning.checked(features.len())?);
        let fitted = making.as_ref().and_then(|making| making.fitted.as_ref());
        if fitted.is_some_and(|fitted| !fitted.is_sound()) {
            return None;
        }
        let roles = Arc::new(Roles::of(fitted, &features));
        Some(Self {
            model: Model { info, features: Arc::new(features), roles, cleaning, columns, making, band, heads },
            state: rest.to_vec(),
        })
    }
}
