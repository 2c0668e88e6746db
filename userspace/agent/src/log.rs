//! Log lines of `key=value` fields on standard error, at a bounded rate.
//!
//! A thread of their own writes them. While their reader stalls, lines are dropped and counted.

use std::{
    collections::HashMap,
    io::{self, Write},
    sync::{
        LazyLock, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::Duration,
};

use tracing::{Event, Level, Subscriber, callsite::Identifier};
use tracing_subscriber::{
    Layer,
    filter::LevelFilter,
    layer::{Context, SubscriberExt},
    util::SubscriberInitExt,
};
use xorfib_switch::Millis;

/// After its burst, each statement logs one line in this time.
const INTERVAL: Millis = 2000;
const WARNING_BURST: u64 = 5;
const INFO_BURST: u64 = 64;
const QUEUED_LINES: usize = 4096;
/// The longest that an exit waits for a stalled reader.
const LAST_WAIT: Duration = Duration::from_secs(1);

static SUPPRESSED: AtomicU64 = AtomicU64::new(0);

/// Each line, with whoever waits until it has been written.
type Line = (Vec<u8>, Option<mpsc::Sender<()>>);

static LINES: LazyLock<mpsc::SyncSender<Line>> = LazyLock::new(|| {
    let (lines, queue) = mpsc::sync_channel::<Line>(QUEUED_LINES);
    let write =
        move || queue.into_iter().for_each(|(line, _waiter)| _ = io::stderr().write_all(&line));
    _ = thread::Builder::new().name("log".into()).spawn(write);
    lines
});

/// The formatter hands over each line in one write.
struct Queue;

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if LINES.try_send((line.to_vec(), None)).is_err() {
            SUPPRESSED.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start(trace: bool) {
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(|| Queue)
        .log_internal_errors(false);
    let level = if trace { LevelFilter::TRACE } else { LevelFilter::INFO };
    tracing_subscriber::registry().with(level).with(RateLimit::default()).with(lines).init();
}

/// Waits a moment for the lines that are queued, and for a last one.
pub fn finish(last: Option<String>) {
    let (waiter, written) = mpsc::channel();
    if LINES.try_send((last.unwrap_or_default().into_bytes(), Some(waiter))).is_ok() {
        _ = written.recv_timeout(LAST_WAIT);
    }
}

/// How many lines have been held back or dropped.
pub fn suppressed() -> u64 {
    SUPPRESSED.load(Relaxed)
}

/// For each statement, when it will have earned its whole burst back.
#[derive(Default)]
struct RateLimit(Mutex<HashMap<Identifier, Millis>>);

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let burst = match *event.metadata().level() {
            Level::ERROR | Level::WARN => WARNING_BURST,
            Level::INFO => INFO_BURST,
            _ => return true,
        };
        let now = crate::process::now();
        let mut statements = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let restored = statements.entry(event.metadata().callsite()).or_default();
        let allowed = *restored <= now + (burst - 1) * INTERVAL;
        if allowed {
            *restored = now.max(*restored) + INTERVAL;
        } else {
            SUPPRESSED.fetch_add(1, Relaxed);
        }
        allowed
    }
}
