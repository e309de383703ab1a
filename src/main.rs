//! The `utgrid` command: flags, configuration and wiring.

mod archive;
mod cli;
mod client;
mod commands;
mod config;
mod database;
mod exit;
mod farm;
mod follow;
mod reporting;
mod signals;
mod stores;
mod terminal;
mod throwaway;

use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    match cli::parse(&arguments).and_then(commands::execute) {
        Ok(code) => ExitCode::from(code),
        Err(failure) => {
            terminal::remark(&format!(
                "error: {}",
                cli::without_connect_strings(&failure.message, &arguments)
            ));
            ExitCode::from(failure.code)
        }
    }
}
