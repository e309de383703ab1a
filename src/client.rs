//! Starts a run on a coordinator, and follows it to its end.

use std::time::Duration;

use utgrid_proto::{RunRef, RunRequest};
use utgrid_shared::transport::Dialer;

use crate::exit::Result;
use crate::reporting::Reporting;
use crate::signals::Signals;
use crate::{archive, farm, terminal};

/// The first signal cancels the run; the second stops waiting for it. The reports are written either way.
pub async fn conduct(
    dialer: &Dialer,
    request: RunRequest,
    reporting: &mut Reporting,
    is_quiet: bool,
    mut signals: Signals,
) -> Result<u8> {
    let patience = Duration::from_micros(request.agent_wait);
    let started = dialer
        .runs()
        .start(request)
        .await
        .map_err(|status| farm::failure(dialer, &status))?;
    let run_id = started.into_inner().run_id;
    if !is_quiet {
        reporting.show_progress();
    }
    let interruptions = async {
        signals.next().await;
        terminal::remark(
            "\nstopping the run and rolling back; a second Ctrl-C does not wait for that",
        );
        let cancel = async {
            while dialer
                .runs()
                .cancel(RunRef {
                    run_id: run_id.clone(),
                })
                .await
                .is_err()
            {
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
            std::future::pending().await
        };
        tokio::select! { _ = signals.next() => {}, () = cancel => {} }
    };
    let why = tokio::select! {
        followed = archive::follow(dialer, &run_id, patience, |events| reporting.take(events)) => followed.err().map(|failure| failure.message),
        () = interruptions => Some("it was interrupted".to_owned()),
    };
    reporting.finish(&why.unwrap_or_default())
}
