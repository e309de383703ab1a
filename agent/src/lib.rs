//! Agents: each owns a database session and runs the units that a coordinator hands it.

mod attempt;
mod capture;
mod check;
mod connect;
mod connector;
mod doctor;
mod lifecycle;
mod link;
mod name;
mod oracle;
mod postgres;
mod question;
mod session;
mod sync;
mod watch;
mod worker;

pub use check::{Check, Health};
pub use connect::{ConnectError, ConnectOptions, OracleDriver};
pub use connector::Connector;
pub use link::{Agent, AgentError, Order};
pub use question::answer;
pub use session::{Session, SessionError};
