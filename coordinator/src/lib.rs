//! The coordinator: discovers and plans runs, hands their units to agents, and stores what happens.

mod coverage;
pub mod discovery;
mod engine;
pub mod plan;
pub mod scheduler;
mod service;
pub mod store;

pub use engine::{Settings, cancel_stored_run, check_request};
pub use service::{Access, Coordinator, ServeError};

/// The target of an agent, and of a run, that names none.
pub const DEFAULT_TARGET: &str = "default";
