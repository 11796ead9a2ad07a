//! A forecaster's file, version 1.
//!
//! | bytes | holds, little-endian |
//! |---|---|
//! | 8, 4 | `ANSPSFCT`, the format version |
//! | n | a zstd frame, with its checksum, of [`Saved`] in postcard's encoding |
//!
//! The fit is only a cache of the rows. One that another [`FIT_VERSION`] wrote is learned again, so members can
//! change with no migration.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::fit::Fit;
use super::forecaster::Forecaster;
use super::table::Observations;
use crate::error::Error;
use crate::features::calendar::Holiday;
use crate::model::FORECASTER_MAGIC;
use crate::store::{RealDisk, write_atomically};

const VERSION: u32 = 1;
/// It must change with the members, the forests' inputs, or anything that a [`Fit`] holds.
const FIT_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Saved<'a> {
    /// As JSON, so that later options can be missing.
    options: String,
    past: Cow<'a, Observations>,
    future: Cow<'a, Observations>,
    holidays: Cow<'a, [Holiday]>,
    fit: Option<(u32, Vec<u8>)>,
}

impl Forecaster {
    /// Writes the rows, the options and what has been learned, atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        write_atomically(&RealDisk, path, &self.to_bytes()).map_err(|cause| Error::Write { path: path.into(), cause })
    }

    /// The content of the forecaster's file.
    pub fn to_bytes(&self) -> Vec<u8> {
        const PLAIN: &str = "a forecaster is plain data, and memory takes any";
        let saved = Saved {
            options: serde_json::to_string(&self.options).expect(PLAIN),
            past: Cow::Borrowed(&self.past),
            future: Cow::Borrowed(&self.future),
            holidays: Cow::Borrowed(&self.holidays),
            fit: self.fit.as_ref().map(|fit| (FIT_VERSION, postcard::to_allocvec(fit).expect(PLAIN))),
        };
        let mut encoder = zstd::Encoder::new([&FORECASTER_MAGIC[..], &VERSION.to_le_bytes()].concat(), 1).expect(PLAIN);
        encoder.include_checksum(true).expect(PLAIN);
        encoder.write_all(&postcard::to_allocvec(&saved).expect(PLAIN)).expect(PLAIN);
        encoder.finish().expect(PLAIN)
    }

    /// Opens a file that [`Self::save`] or `ansps forecast` wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::decode(&std::fs::read(path).map_err(|cause| Error::Read { path: path.into(), cause })?, path)
    }

    /// Opens what [`Self::to_bytes`] gave.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        Self::decode(bytes, Path::new("in memory"))
    }

    fn decode(bytes: &[u8], path: &Path) -> Result<Self, Error> {
        let damaged = || Error::DamagedModel(path.into());
        let rest = bytes.strip_prefix(FORECASTER_MAGIC).ok_or_else(|| Error::NotAForecaster(path.into()))?;
        let (version, frame) = rest.split_first_chunk().ok_or_else(damaged)?;
        match u32::from_le_bytes(*version) {
            VERSION => Self::content(frame).ok_or_else(damaged),
            found @ 2.. => Err(Error::NewerModel { path: path.into(), found, known: VERSION }),
            _ => Err(damaged()),
        }
    }

    fn content(frame: &[u8]) -> Option<Self> {
        let saved: Saved<'_> = postcard::from_bytes(&zstd::decode_all(frame).ok()?).ok()?;
        let mut forecaster = Self::new(serde_json::from_str(&saved.options).ok()?).ok()?;
        let fit = saved.fit.filter(|(version, _)| *version == FIT_VERSION);
        forecaster.fit = fit
            .and_then(|(_, bytes)| postcard::from_bytes::<Fit>(&bytes).ok())
            .filter(|fit| fit.is_sound(&forecaster.options));
        (forecaster.past, forecaster.future) = (saved.past.into_owned(), saved.future.into_owned());
        forecaster.holidays = saved.holidays.into_owned();
        let are_days = forecaster.holidays.iter().all(|holiday| holiday.day.unsigned_abs() < 4_000_000);
        (forecaster.past.is_sound() && forecaster.future.is_sound() && are_days).then_some(forecaster)
    }
}

impl Fit {
    /// Whether a fit that was read back is safe to use.
    fn is_sound(&self, options: &super::ForecastOptions) -> bool {
        let known: Vec<_> = self.known.iter().map(|(_, kind)| *kind).collect();
        let [own, totals] = &self.models;
        let suits = |models: &[Option<super::model::Model>; 2], known: &[_]| {
            models.iter().flatten().all(|model| model.is_sound(options.step_count(), &options.levels(), known))
        };
        own.iter().any(Option::is_some) && suits(own, &known) && suits(totals, &[])
    }
}
