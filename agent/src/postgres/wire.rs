//! A blocking connection. It is driven on its owner's thread, which saves two wake-ups per round trip.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::StreamExt;
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tokio_postgres::error::{DbError, Severity, SqlState};
use tokio_postgres::{
    AsyncMessage, CancelToken, Client, Error, SimpleQueryMessage, SimpleQueryRow,
};
use utgrid_shared::text::with_causes;

use super::Connector;
use crate::connect::ConnectError;
use crate::session::SessionError;

type Polled = Poll<Option<Result<AsyncMessage, Error>>>;
type PollConnection = Box<dyn FnMut(&mut Context<'_>) -> Polled + Send>;

pub struct Wire {
    /// None once the connection has failed.
    live: Option<(Client, PollConnection)>,
    runtime: Option<Runtime>,
    pub cancel_token: CancelToken,
    /// Makes a blocked call return, and drops the connection.
    pub abandon: Arc<Notify>,
}

pub enum Failed {
    /// The statement at this position raised an error, and the later ones were skipped.
    Statement(usize, Box<DbError>),
    Connection(String),
}

impl Failed {
    pub fn into_session_error(self) -> SessionError {
        SessionError(match self {
            Failed::Statement(_, error) => format!("{} ({})", error.message(), error.code().code()),
            Failed::Connection(cause) => cause,
        })
    }
}

fn describe(error: &Error) -> String {
    error
        .as_db_error()
        .map_or_else(|| with_causes(error), |server| server.message().to_owned())
}

impl Wire {
    pub fn open(connector: &Connector) -> Result<Self, ConnectError> {
        let unreachable = |cause: String| ConnectError::Unreachable {
            place: connector.place(),
            cause,
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| ConnectError::Setup(error.to_string()))?;
        let limit = connector.options.timeout;
        let opened = runtime.block_on(async {
            tokio::time::timeout(limit, connector.config.connect(connector.tls.clone())).await
        });
        let (client, mut connection) = match opened {
            Ok(Ok(opened)) => opened,
            Ok(Err(error)) => {
                let cause = describe(&error);
                let is_refusal = error
                    .code()
                    .is_some_and(|code| code.code().starts_with("28"))
                    || cause.contains("password missing");
                return Err(if is_refusal {
                    ConnectError::Refused {
                        place: connector.place(),
                        cause,
                    }
                } else if error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS) {
                    ConnectError::Full {
                        place: connector.place(),
                        cause,
                    }
                } else {
                    unreachable(cause)
                });
            }
            Err(_) => {
                // A name lookup may still be blocking one of its threads.
                runtime.shutdown_background();
                return Err(unreachable(format!(
                    "no answer within {} s",
                    limit.as_secs_f32()
                )));
            }
        };
        Ok(Wire {
            cancel_token: client.cancel_token(),
            live: Some((
                client,
                Box::new(move |context| connection.poll_message(context)),
            )),
            runtime: Some(runtime),
            abandon: Arc::default(),
        })
    }

    /// Sends any number of statements at once. `on_row` is told which of them each row comes from.
    pub fn run(
        &mut self,
        sql: &str,
        on_notice: &mut dyn FnMut(&DbError),
        on_row: &mut dyn FnMut(usize, &SimpleQueryRow),
    ) -> Result<(), Failed> {
        let closed = || Failed::Connection("the connection was closed".to_owned());
        let (Some((client, connection)), Some(runtime)) = (&mut self.live, &self.runtime) else {
            return Err(closed());
        };
        let mut completed = 0;
        let ran = runtime.block_on(async {
            let mut query = pin!(async {
                let mut messages = pin!(client.simple_query_raw(sql).await?);
                while let Some(message) = messages.next().await {
                    match message? {
                        SimpleQueryMessage::Row(row) => on_row(completed, &row),
                        SimpleQueryMessage::CommandComplete(_) => completed += 1,
                        _ => {}
                    }
                }
                Ok::<(), Error>(())
            });
            let mut abandoned = pin!(self.abandon.notified());
            poll_fn(|context| {
                // The query first, so that its request is queued before the connection is driven.
                let mut ended = None;
                for _ in 0..2 {
                    if let Poll::Ready(result) = query.as_mut().poll(context) {
                        return Poll::Ready(result.map_err(Some));
                    }
                    while ended.is_none() {
                        match connection(context) {
                            Poll::Ready(Some(Ok(AsyncMessage::Notice(notice)))) => {
                                on_notice(&notice)
                            }
                            Poll::Ready(Some(Ok(_))) => {}
                            Poll::Ready(last) => ended = Some(last.and_then(Result::err)),
                            Poll::Pending => break,
                        }
                    }
                }
                match ended {
                    Some(error) => Poll::Ready(Err(error)),
                    None => abandoned.as_mut().poll(context).map(|()| Err(None)),
                }
            })
            .await
        });
        let Err(error) = ran else { return Ok(()) };
        match error.as_ref().and_then(Error::as_db_error) {
            Some(server) if server.parsed_severity() == Some(Severity::Error) => {
                Err(Failed::Statement(completed, Box::new(server.clone())))
            }
            _ => {
                self.live = None;
                Err(error.map_or_else(closed, |error| Failed::Connection(describe(&error))))
            }
        }
    }

    /// The first column of the last row, if the statement succeeds and gives one.
    pub fn value(&mut self, sql: &str) -> Option<String> {
        let mut value = None;
        self.run(sql, &mut |_| {}, &mut |_, row| {
            value = row.get(0).map(str::to_owned)
        })
        .ok()
        .and(value)
    }

    /// Asks the server to stop what another connection is running.
    pub fn cancel(connector: &Connector, token: &CancelToken) -> bool {
        let Ok(runtime) = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
        else {
            return false;
        };
        let sent = runtime.block_on(async {
            tokio::time::timeout(
                connector.options.timeout,
                token.cancel_query(connector.tls.clone()),
            )
            .await
        });
        runtime.shutdown_background();
        matches!(sent, Ok(Ok(())))
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        // Without its client, the connection says goodbye to the server when it is next driven.
        if let Some((client, mut connection)) = self.live.take() {
            drop(client);
            let _ = connection(&mut Context::from_waker(std::task::Waker::noop()));
        }
        // This may run on a Tokio worker, where a runtime must not be dropped in the usual way.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
