//! Answers a coordinator's questions about packages and coverage.

use prost::Message;
use utgrid_proto::{Answer, Artifact, Question, Source, question};
use utgrid_shared::limits::{BATCH_BYTES, SPEC_BYTES};
use utgrid_shared::text::{batches, pieces};

use crate::session::{Result, Session};

/// The whole answer in one message, which may be too large to send.
pub fn answer(session: &mut dyn Session, question: &Question) -> Result<Answer> {
    let mut answer = Answer {
        id: question.id,
        last: true,
        ..Answer::default()
    };
    match &question.kind {
        Some(question::Kind::ListPackages(schema)) => match session.list_packages(schema)? {
            Some(packages) => answer.sources = packages,
            None => answer.no_such_schema = true,
        },
        Some(question::Kind::ReadSources(wanted)) => {
            answer.sources = session.read_sources(wanted)?
        }
        Some(question::Kind::Coverage(query)) => {
            answer.documents = session.coverage_reports(query)?
        }
        None => answer.error = "the agent does not know this question; upgrade it".to_owned(),
    }
    for source in answer
        .sources
        .iter_mut()
        .filter(|source| source.text.len() > SPEC_BYTES)
    {
        *source = Source {
            name: std::mem::take(&mut source.name),
            too_large: true,
            ..Source::default()
        };
    }
    Ok(answer)
}

/// Cuts an answer into messages that the stream can carry.
pub fn in_pieces(mut whole: Answer) -> Vec<Answer> {
    let piece = Answer {
        id: whole.id,
        ..Answer::default()
    };
    let sources = batches(
        std::mem::take(&mut whole.sources),
        BATCH_BYTES,
        Source::encoded_len,
    );
    let mut answers: Vec<Answer> = sources
        .into_iter()
        .map(|sources| Answer {
            sources,
            ..piece.clone()
        })
        .collect();
    for document in std::mem::take(&mut whole.documents) {
        for text in pieces(&document.text, BATCH_BYTES) {
            let documents = vec![Artifact {
                name: document.name.clone(),
                text: text.to_owned(),
            }];
            answers.push(Answer {
                documents,
                ..piece.clone()
            });
        }
    }
    answers.push(whole);
    answers
}
