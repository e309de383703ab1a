//! The flags and settings that give a run more than one database.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::Args;
use serde::Deserialize;

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Clones")]
pub struct CloneArgs {
    /// Give each of N sessions a disposable copy of the database
    #[arg(long, value_name = "N")]
    pub clones: Option<NonZeroU16>,
}

/// The `[clones]` table.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClonesConfig {
    pub count: Option<NonZeroU16>,
}

/// A `[target.NAME]` table. Its paths count from `Config::folder`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TargetConfig {
    pub connect: String,
    pub password_file: Option<PathBuf>,
}
