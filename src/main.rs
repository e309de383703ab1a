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
    let arguments = cli::Arguments::read(std::env::args_os());
    let invocation = arguments
        .respelled()
        .and_then(cli::prove::add_rc_words)
        .and_then(|words| cli::parse(&words));
    match invocation.and_then(commands::execute) {
        Ok(code) => ExitCode::from(code),
        Err(failure) => {
            terminal::remark(&format!(
                "error: {}",
                arguments.without_secrets(&failure.message)
            ));
            ExitCode::from(failure.code)
        }
    }
}
