//! From times as they were written to the wall clock, and back.

use jiff::civil::Date;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{AmbiguousOffset, TimeZone};
use serde::{Deserialize, Serialize};

use super::wall::{DAY, FIRST_TIME, LAST_TIME, MINUTE, SECOND, Wall, civil, date_of, start_of, timestamp};
use crate::rows::{Millis, Written, quoted};

/// Numbers below this are no Unix times, which would be before March of 1973.
const LEAST_UNIX_TIME: f64 = 1e8;
/// Numbers that all lie here are years.
const YEARS: std::ops::Range<f64> = 1000.0..2500.0;

/// A time as it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp {
    pub time: Millis,
    pub written: Written,
}

impl Stamp {
    pub fn is_in_range(self) -> bool {
        (FIRST_TIME..LAST_TIME).contains(&self.time)
    }

    /// Whether it names a day or a longer period, and no time within it.
    pub fn is_date(self) -> bool {
        match self.written {
            Written::Local => self.time % DAY == 0,
            Written::Number => (self.time as f64 / 1e3).abs() < LEAST_UNIX_TIME,
            Written::Offset(_) | Written::Zoned => false,
        }
    }

    /// The day that it names on its own clock, from the start of 1970.
    pub fn own_day(self) -> i64 {
        let minutes = if let Written::Offset(minutes) = self.written { minutes.into() } else { 0 };
        (self.time + minutes * MINUTE).div_euclid(DAY)
    }
}

/// A time on the wall clock, and how far that is then ahead of UTC, if it is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    pub wall: Wall,
    pub offset: Option<Millis>,
}

impl Moment {
    pub fn instant(self) -> Millis {
        self.wall - self.offset.unwrap_or(0)
    }
}

/// What a column of small numbers stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    Years,
    /// Such as 1949.083 for February. They are written back as dates.
    FractionalYears,
    /// Such as 201001.
    Months,
    /// Steps with no calendar. On the wall clock each is a millisecond.
    Counts,
}

impl Numbering {
    fn of(stamps: &[Stamp]) -> Result<Option<Self>, String> {
        let all = |holds: &dyn Fn(f64) -> bool| stamps.iter().all(|stamp| holds(stamp.time as f64 / 1e3));
        if stamps.iter().any(|stamp| stamp.written != Written::Number) || !all(&|number| number.abs() < LEAST_UNIX_TIME)
        {
            return Ok(None);
        }
        let is_month = |number: f64| YEARS.contains(&(number / 100.0)) && (1.0..=12.0).contains(&(number % 100.0));
        Ok(Some(match (all(&|number| number.fract() == 0.0), all(&|number| YEARS.contains(&number))) {
            (true, true) => Self::Years,
            (false, true) => Self::FractionalYears,
            (true, false) if all(&is_month) => Self::Months,
            (true, false) => Self::Counts,
            (false, false) => return Err("the times are fractions that are neither years nor Unix times".into()),
        }))
    }

    fn wall(self, number: f64) -> Wall {
        let month = |year: f64, month: f64| Date::new(year as i16, month as i8, 1).map_or(0, start_of);
        let months = (12.0 * number + 0.1).floor();
        match self {
            Self::Years | Self::FractionalYears => month(months / 12.0, months % 12.0 + 1.0),
            Self::Months => month(number / 100.0, number % 100.0),
            Self::Counts => number as Wall,
        }
    }

    /// The number to write for a time, unless it is written as a date.
    pub fn number(self, time: Wall) -> Option<i64> {
        let year = i64::from(date_of(time).year());
        match self {
            Self::Years => Some(year),
            Self::FractionalYears => None,
            Self::Months => Some(100 * year + i64::from(date_of(time).month())),
            Self::Counts => Some(time),
        }
    }
}

/// A zone of the IANA database, or an offset such as `+02:00`.
pub fn zone_named(name: &str) -> Result<TimeZone, String> {
    static PARSER: DateTimeParser = DateTimeParser::new();
    let zone = PARSER.parse_time_zone(name).ok().filter(|zone| !zone.is_unknown());
    zone.ok_or_else(|| format!("{} is no time zone; expected a name such as Europe/Berlin, or UTC", quoted(name)))
}

#[derive(Clone, Debug)]
pub struct Clock {
    /// With none, each time is on its own offset's clock.
    pub zone: Option<TimeZone>,
    pub numbering: Option<Numbering>,
}

impl Clock {
    pub fn new(stamps: &[Stamp], zone: Option<TimeZone>) -> Result<Self, String> {
        let numbering = Numbering::of(stamps)?;
        Ok(Self { zone: zone.filter(|_| numbering.is_none()), numbering })
    }

    pub fn read(&self, Stamp { time, written }: Stamp) -> Moment {
        match (written, self.numbering) {
            (Written::Number, Some(numbering)) => Moment { wall: numbering.wall(time as f64 / 1e3), offset: None },
            (Written::Local, _) => self.at_wall(time, None),
            (Written::Offset(minutes), _) => self.at_instant(time, Some(Millis::from(minutes) * MINUTE)),
            (Written::Zoned | Written::Number, _) => self.at_instant(time, Some(0)),
        }
    }

    /// `offset` holds where there is no zone.
    pub fn at_instant(&self, instant: Millis, offset: Option<Millis>) -> Moment {
        let in_zone =
            self.zone.as_ref().map(|zone| Millis::from(zone.to_offset(timestamp(instant)).seconds()) * SECOND);
        let offset = in_zone.or(offset);
        Moment { wall: instant + offset.unwrap_or(0), offset }
    }

    /// A time that the clock skips or shows twice has the offset from before the change.
    pub fn at_wall(&self, wall: Wall, offset: Option<Millis>) -> Moment {
        let in_zone = self.offsets(wall).map(|offsets| match offsets {
            AmbiguousOffset::Unambiguous { offset } => offset,
            AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. } => before,
        });
        Moment { wall, offset: in_zone.map(|offset| Millis::from(offset.seconds()) * SECOND).or(offset) }
    }

    pub fn shows_twice(&self, wall: Wall) -> bool {
        matches!(self.offsets(wall), Some(AmbiguousOffset::Fold { .. }))
    }

    fn offsets(&self, wall: Wall) -> Option<AmbiguousOffset> {
        Some(self.zone.as_ref()?.to_ambiguous_timestamp(civil(wall)).offset())
    }
}
