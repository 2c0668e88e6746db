//! The reports of the FPGA NIC, on their way from its driver's thread to the core.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use anyhow::{Context, Result, ensure};
use tokio::sync::mpsc;
use xorfib_core::Event;
use xorfib_nic::{Capacity, Event as NicEvent, Mirror, Target};

const QUEUE: usize = 65_536;

pub struct NicReports {
    queue: mpsc::Receiver<NicEvent>,
    overflowed: Arc<AtomicBool>,
}

impl NicReports {
    /// Starts the NIC's driver, whose thread calls `on_found` each time that it reaches the NIC.
    pub fn start(
        target: Target,
        on_found: impl Fn(Capacity) + Send + 'static,
    ) -> Result<(Mirror, Self)> {
        let (sender, queue) = mpsc::channel(QUEUE);
        let overflowed = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&overflowed);
        let mirror = Mirror::start(target, move |event| {
            if let NicEvent::Found(nic) = event {
                on_found(nic);
            } else if sender.try_send(event).is_err() {
                flag.store(true, Relaxed);
            }
        });
        Ok((mirror.context("cannot start the FPGA's driver")?, Self { queue, overflowed }))
    }

    /// Up to `limit` of the reports that are waiting, if any is.
    pub fn take(&mut self, limit: usize) -> Option<Event> {
        let reports: Vec<_> =
            std::iter::from_fn(|| self.queue.try_recv().ok()).take(limit).collect();
        (!reports.is_empty()).then(|| self.event(reports))
    }

    /// Waits for reports.
    pub async fn next(&mut self, limit: usize) -> Result<Event> {
        let mut reports = Vec::new();
        ensure!(
            self.queue.recv_many(&mut reports, limit).await > 0,
            "the FPGA's driver has stopped"
        );
        Ok(self.event(reports))
    }

    fn event(&self, reports: Vec<NicEvent>) -> Event {
        let (mut seen, mut lost) = (Vec::new(), self.overflowed.swap(false, Relaxed));
        for report in reports {
            match report {
                NicEvent::Seen { key, port } => seen.push((key, port)),
                NicEvent::ReportsLost => lost = true,
                NicEvent::Found(_) => {}
            }
        }
        Event::NicReports { seen, lost }
    }
}
