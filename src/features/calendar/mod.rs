//! Time as series have it: a grid of periods on a wall clock, with its seasons and holidays.

mod clock;
mod detect;
mod frequency;
mod holidays;
mod icalendar;
mod placement;
mod season;
pub mod wall;

pub use clock::{Clock, Moment, Numbering, Stamp, zone_named};
pub use detect::{detect, is_on_grid};
pub use frequency::{Frequency, Slot};
pub use holidays::{Holiday, Marks};
pub use icalendar::read_icalendar;
pub use placement::Placement;
pub use season::Season;
