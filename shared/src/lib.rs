//! What both sides of utgrid need: annotations, the suite tree, selection, telemetry and transport.

pub mod annotation;
pub mod clock;
pub mod limits;
pub mod select;
pub mod source;
#[cfg(feature = "telemetry")]
pub mod telemetry;
pub mod text;
#[cfg(feature = "transport")]
pub mod transport;
pub mod tree;
