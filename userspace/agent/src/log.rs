//! Log lines of `key=value` fields on standard error, at a bounded rate.

use std::{
    collections::HashMap,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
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

static SUPPRESSED: AtomicU64 = AtomicU64::new(0);

pub fn start(trace: bool) {
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    let level = if trace { LevelFilter::TRACE } else { LevelFilter::INFO };
    tracing_subscriber::registry().with(level).with(RateLimit::default()).with(lines).init();
}

/// How many lines the limit has held back.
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
