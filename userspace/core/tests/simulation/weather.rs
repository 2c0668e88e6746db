//! What goes wrong in a run, and how often it did.

use xorfib_layout::MAX_PATCH_CELLS;
use xorfib_switch::Millis;

/// Trouble that the agent must live with. The chances are for each step of a scenario.
#[derive(Clone, Copy)]
pub struct Weather {
    pub cell_bits: u32,
    pub ageing: Millis,
    pub max_entries: usize,
    /// An update that needs more cells fails.
    pub max_patch_cells: usize,
    /// How many reports, or announcements of a bridge, can wait.
    pub queue: usize,
    /// The longest that a build, a write and a job of the port worker take.
    pub build_time: Millis,
    pub write_time: Millis,
    pub job_time: Millis,
    /// The chance that a build or a swap fails.
    pub failures: f64,
    pub crashes: f64,
    /// The agent is not scheduled for up to three seconds.
    pub stalls: f64,
    /// The disk fills up, or has room again.
    pub full_disks: f64,
    pub defect: Option<Defect>,
}

impl Weather {
    pub const CALM: Self = Self {
        cell_bits: 32,
        ageing: 8000,
        max_entries: 512,
        max_patch_cells: MAX_PATCH_CELLS,
        queue: 1 << 16,
        build_time: 20,
        write_time: 5,
        job_time: 2,
        failures: 0.0,
        crashes: 0.0,
        stalls: 0.0,
        full_disks: 0.0,
        defect: None,
    };

    pub const STORMY: Self = Self {
        max_patch_cells: 6,
        queue: 24,
        build_time: 1500,
        write_time: 300,
        job_time: 100,
        failures: 0.1,
        crashes: 0.005,
        stalls: 0.02,
        full_disks: 0.02,
        ..Self::CALM
    };

    pub fn with(self, defect: Defect) -> Self {
        Self { defect: Some(defect), ..self }
    }

    pub fn has(self, defect: Defect) -> bool {
        self.defect == Some(defect)
    }
}

/// A fault that is planted between the core and its back ends, to show that the checks notice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Defect {
    /// Frames read the cells of a half-written patch, not its redo record.
    NoRedo,
    /// The table that is built to follow the current one misses the changes made meanwhile.
    NoReplay,
    /// The data path goes on holding back reports after a command.
    NoForgetting,
    /// The core is not told that reports were lost.
    SilentLoss,
    /// The core is not told how far it has heard.
    NeverHeard,
    /// The disk drops the edits of a command, but reports success.
    LostEdits,
    /// The disk drops what was learned, but reports success.
    LostLearning,
    /// The kernel drops a bridge's announcements with no word.
    SilentOverrun,
    /// The bridge's entries are not refreshed.
    NoRefresh,
    /// The programs take a lease for ever.
    EndlessLease,
}

/// Counts, by which a test shows that its runs met the trouble that they were meant to.
#[derive(Debug, Default)]
pub struct Coverage {
    pub crashes: u64,
    pub torn_patches: u64,
    pub rebuilds: u64,
    pub failed_updates: u64,
    pub failed_rebuilds: u64,
    pub failed_writes: u64,
    pub lost_reports: u64,
    pub overruns: u64,
    pub expiries: u64,
    pub fast_frames: u64,
}
