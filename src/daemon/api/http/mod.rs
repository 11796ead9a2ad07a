//! The HTTP port. Each group of routes has its own state, with only what it uses.

mod body;
mod forget;
mod guard;
mod inputs;
mod model;
mod monitoring;
mod refusal;
mod rows;
mod server;
mod wire;

pub use forget::ForgetRoute;
pub use guard::Guard;
pub use model::ModelRoutes;
pub use rows::RowRoutes;
pub use server::{routes, serve};
