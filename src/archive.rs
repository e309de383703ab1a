//! Stored runs, read from a store on this machine or through a coordinator.

use std::time::{Duration, Instant};

use tonic::Status;
use utgrid_coordinator::store::Store;
use utgrid_proto::event::Kind;
use utgrid_proto::{Event, ListRequest, RunStatus, RunSummary, WatchRequest};
use utgrid_report::Report;
use utgrid_shared::transport::{Backoff, Dialer, is_refusal};

use crate::cli::ArchiveArgs;
use crate::config::Config;
use crate::exit::Result;
use crate::{farm, terminal};

pub const INTERRUPTED: &str = "utgrid was ended before the run was";
pub const PATIENCE: Duration = Duration::from_secs(60);

pub enum Archive {
    Store(Store),
    Coordinator(Box<Dialer>),
}

impl Archive {
    pub fn open(args: &ArchiveArgs, config: &Config) -> Result<Self> {
        Ok(
            match args
                .coordinator
                .url(config)
                .filter(|_| args.store.is_none())
            {
                Some(url) => Archive::Coordinator(Box::new(args.coordinator.client(&url, config)?)),
                None => Archive::Store(Store::open_existing(&config.store(args.store.as_ref()))?),
            },
        )
    }

    /// Newest first.
    pub async fn runs(&self, limit: u32) -> Result<Vec<RunSummary>> {
        match self {
            Archive::Store(store) => {
                let most = if limit == 0 {
                    usize::MAX
                } else {
                    limit as usize
                };
                let mut runs = store
                    .summaries()
                    .take(most)
                    .collect::<std::result::Result<Vec<_>, _>>()?;
                // This process has the store, so nothing is running.
                runs.iter_mut()
                    .filter(|run| run.status() == RunStatus::Running)
                    .for_each(|run| run.set_status(RunStatus::Incomplete));
                Ok(runs)
            }
            Archive::Coordinator(dialer) => Ok(dialer
                .runs()
                .list(ListRequest { limit })
                .await
                .map_err(|status| farm::failure(dialer, &status))?
                .into_inner()
                .runs),
        }
    }

    /// Through a coordinator, this follows an unfinished run to its end.
    pub async fn replay(&self, name: &str, mut on_events: impl FnMut(&[Event])) -> Result<()> {
        match self {
            Archive::Store(store) => Ok(store.replay(&store.find_run(name)?, |event| {
                on_events(std::slice::from_ref(event))
            })?),
            Archive::Coordinator(dialer) => follow(dialer, name, PATIENCE, on_events).await,
        }
    }

    pub async fn report(&self, name: &str) -> Result<Report> {
        let mut report = Report::default();
        self.replay(name, |events| {
            events.iter().for_each(|event| drop(report.apply(event)))
        })
        .await?;
        report.abandon(INTERRUPTED);
        Ok(report)
    }
}

/// Passes on each event of a run once. After the first, a lost connection is retried for `patience`.
pub async fn follow(
    dialer: &Dialer,
    name: &str,
    patience: Duration,
    mut on_events: impl FnMut(&[Event]),
) -> Result<()> {
    let mut position = WatchRequest {
        run_id: name.to_owned(),
        after: 0,
    };
    let mut outage: Option<(Instant, Backoff)> = None;
    loop {
        let watching = async {
            let mut stream = dialer.runs().watch(position.clone()).await?.into_inner();
            outage = None;
            while let Some(batch) = stream.message().await? {
                on_events(&batch.events);
                for event in batch.events {
                    position.after = event.sequence;
                    match event.kind {
                        // `last` may mean another run by the time of a reconnection.
                        Some(Kind::RunStarted(started)) => position.run_id = started.run_id,
                        Some(Kind::RunFinished(_)) => return Ok(()),
                        _ => {}
                    }
                }
            }
            Err(Status::unavailable("the stream ended before the run did"))
        };
        let Err(status) = watching.await else {
            return Ok(());
        };
        let was_reached = position.after > 0 || uuid::Uuid::parse_str(name).is_ok();
        if is_refusal(&status)
            || !was_reached
            || outage
                .as_ref()
                .is_some_and(|(since, _)| since.elapsed() > patience)
        {
            return Err(farm::failure(dialer, &status));
        }
        let (_, backoff) = outage.get_or_insert_with(|| {
            terminal::remark(&format!(
                "lost the connection to {}; trying again",
                dialer.url()
            ));
            (Instant::now(), Backoff::default())
        });
        tokio::time::sleep(backoff.next_wait()).await;
    }
}
