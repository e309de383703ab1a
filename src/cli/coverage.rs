//! The flags that say what coverage is measured on.

use clap::Args;
use utgrid_proto::{Coverage, FileMapping};
use utgrid_report::Format;

#[derive(Debug, Args)]
#[command(next_help_heading = "Coverage")]
pub struct CoverageArgs {
    /// Schemas to measure [default: those of the selected suites]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    coverage_schemes: Vec<String>,
    /// Measure only these [schema.]objects
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    include: Vec<String>,
    /// Leave out these [schema.]objects
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    exclude: Vec<String>,
}

impl CoverageArgs {
    /// What the run measures, given its coverage formats. None if it measures nothing.
    pub fn request(&self, formats: &[Format], sources: Vec<FileMapping>) -> Option<Coverage> {
        (!formats.is_empty()).then(|| Coverage {
            schemas: self.coverage_schemes.clone(),
            include: self.include.clone(),
            exclude: self.exclude.clone(),
            sources,
            formats: formats
                .iter()
                .map(|format| format.name().to_owned())
                .collect(),
            ..Coverage::default()
        })
    }
}
