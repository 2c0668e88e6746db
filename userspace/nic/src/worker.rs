//! The driver's thread: it finds the NIC, brings it up to date and listens to it.

use std::{
    mem,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc},
    time::{Duration, Instant},
};

use xorfib_layout::{Code, Key};

use crate::{
    Capacity, Counters, Error, Event, PortCounters, Target,
    backlog::{Backlog, Work},
    lease::{GRACE, Lease},
    nic::Nic,
};

/// The pause between two looks at an idle NIC's reports.
const POLL: Duration = Duration::from_millis(10);

/// With this many reports in one round, the next follows at once.
const BUSY_REPORTS: usize = 64;

/// The pause between two tries to reach a NIC.
const RETRY: Duration = Duration::from_millis(100);

/// The pause between two readings of the ports' counters, which take 28 s to wrap at 100 Gbit/s.
const PORT_COUNTS: Duration = Duration::from_millis(250);

/// Keys for the NIC's lookup register.
pub struct Question {
    pub keys: Vec<Key>,
    pub reply: mpsc::Sender<Result<Vec<Code>, Error>>,
}

/// What a mirror and its thread share. Nobody holds the lock during I/O.
pub struct Shared {
    state: Mutex<State>,
    pub changed: Condvar,
    pub lease: Arc<Lease>,
}

pub struct State {
    pub backlog: Backlog,
    pub questions: Vec<Question>,
    /// The backlog's revision that the NIC is known to hold.
    pub held: Option<u64>,
    /// When the NIC goes into bypass unless the driver renews its timer.
    pub serves_until: Option<Instant>,
    pub problem: Option<Error>,
    pub loads: u64,
    pub counters: Counters,
    pub ports: Vec<PortCounters>,
    pub capacity: Option<Capacity>,
    pub stopping: bool,
    pub stopped: bool,
}

impl Shared {
    pub fn new() -> Self {
        let state = State {
            backlog: Backlog::new(),
            questions: Vec::new(),
            held: None,
            serves_until: None,
            problem: None,
            loads: 0,
            counters: Counters::default(),
            ports: Vec::new(),
            capacity: None,
            stopping: false,
            stopped: false,
        };
        Self { state: Mutex::new(state), changed: Condvar::new(), lease: Arc::new(Lease::new()) }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns when `done`, or after `limit`.
    pub fn wait(&self, limit: Duration, done: impl Fn(&State) -> bool) {
        drop(self.changed.wait_timeout_while(self.lock(), limit, |state| !done(state)));
    }
}

/// A NIC that is within reach.
struct Link {
    nic: Nic,
    counters: [u32; 6],
    ports: Vec<[u32; 9]>,
    ports_read: Instant,
}

pub struct Worker {
    target: Target,
    shared: Arc<Shared>,
    on_event: Box<dyn FnMut(Event) + Send>,
    link: Option<Link>,
    /// Until when a NIC that went out of reach may still be forwarding.
    unheard_until: Option<Instant>,
}

impl Worker {
    pub fn new(
        target: Target,
        shared: Arc<Shared>,
        on_event: Box<dyn FnMut(Event) + Send>,
    ) -> Self {
        Self { target, shared, on_event, link: None, unheard_until: None }
    }

    pub fn run(mut self) {
        while !self.shared.lock().stopping {
            // Taken before the work, so that the answers reflect all that came before them.
            let questions = mem::take(&mut self.shared.lock().questions);
            let pause = self.round(&questions).unwrap_or_else(|error| {
                self.lose_link(&error);
                refuse(&questions, &error);
                RETRY
            });
            let lease = &self.shared.lease;
            self.shared.wait(lease.remaining().map_or(pause, |time| time.min(pause)), |state| {
                let behind = state.held.is_some_and(|held| {
                    held != state.backlog.revision()
                        || state.serves_until.is_some() != lease.remaining().is_some()
                });
                behind || state.stopping || !state.questions.is_empty()
            });
        }
    }

    /// Returns how long the next round can wait.
    fn round(&mut self, questions: &[Question]) -> Result<Duration, Error> {
        let mut link = match self.link.take() {
            Some(link) => link,
            None => self.connect()?,
        };
        let outcome = self.tend(&mut link, questions);
        self.link = Some(link);
        outcome
    }

    fn connect(&mut self) -> Result<Link, Error> {
        let mut nic = Nic::open(self.target.open()?, Arc::clone(&self.shared.lease))?;
        // Old reports may use the port numbers of an earlier agent.
        nic.reports()?;
        let (counters, ports) = (nic.counters()?, nic.port_counters()?);
        let mut state = self.shared.lock();
        state.capacity = Some(nic.capacity);
        state.ports.resize(ports.len(), PortCounters::default());
        drop(state);
        (self.on_event)(Event::Found(nic.capacity));
        self.unheard_until = None;
        (self.on_event)(Event::ReportsLost);
        Ok(Link { nic, counters, ports, ports_read: Instant::now() })
    }

    fn tend(&mut self, link: &mut Link, questions: &[Question]) -> Result<Duration, Error> {
        // Before any port's number is given to another.
        let reports = link.nic.reports()?;
        let pause = if reports.len() < BUSY_REPORTS { POLL } else { Duration::ZERO };
        if !reports.is_empty() {
            // The number of a port that has left the card may already be another interface's.
            let on_card = self.shared.lock().backlog.port_ids();
            for (key, port) in reports.into_iter().filter(|(_, port)| on_card.contains(port)) {
                (self.on_event)(Event::Seen { key, port });
            }
        }

        let mut state = self.shared.lock();
        let (revision, work) = (state.backlog.revision(), state.backlog.take(link.nic.capacity));
        // A lease that begins later may vouch for changes that are not part of this work.
        let leased = self.shared.lease.remaining().is_some();
        drop(state);
        let loading = matches!(work, Ok(Work::Load(_)));
        match &work {
            Ok(Work::Load(image)) => link.nic.load(image)?,
            Ok(Work::Apply(changes)) => link.nic.apply(changes)?,
            Err(_) => link.nic.bypass()?,
        }
        if leased && work.is_ok() {
            link.nic.serve()?;
        }
        self.count(link, loading)?;
        self.count_ports(link)?;

        if let Err(refusal) = work {
            self.publish(Err(&refusal));
            refuse(questions, &refusal);
            return Ok(POLL);
        }
        self.publish(Ok(revision));
        for question in questions {
            let _ = question.reply.send(Ok(link.nic.lookup(&question.keys)?));
        }
        Ok(pause)
    }

    fn count(&mut self, link: &mut Link, loaded: bool) -> Result<(), Error> {
        let now = link.nic.counters()?;
        let mut state = self.shared.lock();
        let before = state.counters;
        state.counters.advance(mem::replace(&mut link.counters, now), now);
        state.serves_until = link.nic.serves_until();
        state.loads += u64::from(loaded);
        let after = state.counters;
        drop(state);
        // A lasting bypass does not count: the host sees those frames, and ageing must go on.
        if after.reports_lost > before.reports_lost || (loaded && after.bypassed > before.bypassed)
        {
            (self.on_event)(Event::ReportsLost);
        }
        Ok(())
    }

    fn count_ports(&self, link: &mut Link) -> Result<(), Error> {
        if link.nic.capacity.is_switch && link.ports_read.elapsed() >= PORT_COUNTS {
            let before = mem::replace(&mut link.ports, link.nic.port_counters()?);
            link.ports_read = Instant::now();
            let readings = before.into_iter().zip(&link.ports);
            for (total, (before, &after)) in self.shared.lock().ports.iter_mut().zip(readings) {
                total.advance(before, after);
            }
        }
        Ok(())
    }

    fn lose_link(&mut self, error: &Error) {
        if let Some(until) = self.link.take().and_then(|link| link.nic.serves_until()) {
            self.unheard_until = Some(until + GRACE);
        }
        self.shared.lock().backlog.start_over();
        self.publish(Err(error));
        if self.unheard_until.is_some_and(|until| Instant::now() < until + RETRY) {
            (self.on_event)(Event::ReportsLost);
        }
    }

    /// Records the revision that the NIC holds, or why it holds none, and logs what is new.
    fn publish(&self, outcome: Result<u64, &Error>) {
        let mut state = self.shared.lock();
        let was_held = mem::replace(&mut state.held, outcome.ok()).is_some();
        let old_problem = mem::replace(&mut state.problem, outcome.err().cloned());
        drop(state);
        match outcome {
            Ok(_) if !was_held => tracing::info!("FPGA {}: the table is loaded", self.target),
            Err(problem) if old_problem.as_ref() != Some(problem) && *problem != Error::NoTable => {
                tracing::warn!("FPGA {}: {problem}", self.target);
            }
            _ => {}
        }
    }
}

// In `drop`, so that it also happens if `on_event` panics.
impl Drop for Worker {
    fn drop(&mut self) {
        if let Some(mut link) = self.link.take() {
            // Failing that, the lease runs out.
            let _ = link.nic.bypass();
        }
        let mut state = self.shared.lock();
        (state.held, state.stopped) = (None, true);
        state.questions.clear();
        self.shared.changed.notify_all();
    }
}

fn refuse(questions: &[Question], error: &Error) {
    for question in questions {
        // The asker may have its answer already, or have given up.
        let _ = question.reply.send(Err(error.clone()));
    }
}
