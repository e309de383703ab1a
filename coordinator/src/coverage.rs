//! Merges the coverage reports of a target's databases.

use utgrid_proto::{Artifact, DatabaseInfo};
use utgrid_report::Format;
use utgrid_report::coverage::Coverage;

#[derive(Debug, Default)]
pub struct Merged {
    pub documents: Vec<Artifact>,
    /// What the user should hear about them.
    pub notes: Vec<String>,
    /// Why the coverage fails the run, if it does.
    pub shortfall: Option<String>,
}

/// `reports` holds each database's documents, and `at` is the time in microseconds.
pub fn merge(
    scope: &utgrid_proto::Coverage,
    reports: Vec<(DatabaseInfo, Vec<Artifact>)>,
    at: u64,
) -> Result<Merged, String> {
    let mut merged = Coverage::default();
    let mut html = None;
    let mut notes = Vec::new();
    if let [(first, _), _, ..] = &reports[..] {
        notes.push(format!(
            "the HTML coverage report shows database {} alone; Cobertura and Sonar are merged over all {}",
            first.id,
            reports.len()
        ));
    }
    for (database, documents) in reports {
        let mut coverage = Coverage::read(&documents)?;
        coverage.map_to_files(&scope.sources, &database.schema);
        merged.merge(coverage);
        html = html.or(documents
            .into_iter()
            .find(|document| document.name == Format::CoverageHtml.name()));
    }
    if merged.covered_lines() == 0 {
        notes.push("coverage found no line that was run. Check --coverage-schemes, -include and -source_path, and that this user may debug the code or has CREATE ANY PROCEDURE".to_owned());
    }
    let document = |format: Format, text: String| Artifact {
        name: format.name().to_owned(),
        text,
    };
    let mut documents = vec![
        document(Format::CoverageSonar, merged.to_sonar()),
        document(Format::CoverageCobertura, merged.to_cobertura(at)),
    ];
    documents.extend(html);
    Ok(Merged {
        documents,
        notes,
        shortfall: None,
    })
}
