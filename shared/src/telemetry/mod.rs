//! Logs, traces and metrics.

mod export;
mod span;

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

pub use self::export::Export;
pub use self::span::Span;

/// Logs go to standard error. `UTGRID_LOG` overrides `level`.
pub fn start_logging(level: &str, json: bool) {
    // Only utgrid's own: the drivers' debug logs may quote statements and values.
    let filter = EnvFilter::try_from_env("UTGRID_LOG")
        .unwrap_or_else(|_| EnvFilter::new(format!("utgrid={level}")));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    let colour = std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    // Fails only when a subscriber is already set, which then stays.
    let _ = if json {
        logs.json().flatten_event(true).try_init()
    } else {
        logs.with_ansi(colour).with_target(false).try_init()
    };
}
