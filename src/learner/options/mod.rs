//! What the user asks of a learner. Defaults are filled in and checks are made here, for every front end.

mod builder;
mod making;
pub mod ranges;
mod resolved;
mod window;

pub use builder::OptionsBuilder;
pub use resolved::{ClassWeights, Options};
pub use window::Window;
