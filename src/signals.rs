//! Ctrl-C, SIGTERM, and a closed terminal, which counts as Ctrl-C.

use tokio::sync::mpsc;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Interrupt,
    #[cfg_attr(not(unix), allow(dead_code))]
    Terminate,
}

/// From its creation on, the signals no longer end the process by themselves.
pub struct Signals(mpsc::UnboundedReceiver<Signal>);

impl Signals {
    pub fn catch() -> Self {
        let (sender, caught) = mpsc::unbounded_channel();
        #[cfg(unix)]
        {
            use tokio::signal::unix::{SignalKind, signal};
            let usual = [
                (SignalKind::interrupt(), Signal::Interrupt),
                (SignalKind::terminate(), Signal::Terminate),
            ];
            let hangup = ends_on_hangup().then_some((SignalKind::hangup(), Signal::Interrupt));
            for (kind, meaning) in usual.into_iter().chain(hangup) {
                let (Ok(mut stream), sender) = (signal(kind), sender.clone()) else {
                    continue;
                };
                tokio::spawn(async move {
                    while stream.recv().await.is_some() && sender.send(meaning).is_ok() {}
                });
            }
        }
        #[cfg(not(unix))]
        tokio::spawn(async move {
            while tokio::signal::ctrl_c().await.is_ok() && sender.send(Signal::Interrupt).is_ok() {}
        });
        Signals(caught)
    }

    pub async fn next(&mut self) -> Signal {
        match self.0.recv().await {
            Some(signal) => signal,
            None => std::future::pending().await,
        }
    }
}

/// False under `nohup`, which a handler would undo, and where that cannot be told.
#[cfg(unix)]
fn ends_on_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask & 1 == 0)
}
