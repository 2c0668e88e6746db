//! The benchmarks' own eBPF programs: generators, hosts and peers.

use std::sync::{LazyLock, Mutex, PoisonError};

use anyhow::{Context, Result, bail};
use aya::{
    Ebpf, EbpfLoader,
    maps::{HashMap, Map, MapData, MapError},
    programs::{Program, SchedClassifier, TcAttachType, Xdp, XdpMode, tc::qdisc_add_clsact},
};
use xorfib_datapath::{Maps, Table};
use xorfib_layout::Key;

const OBJECT: &[u8] = include_bytes!("../../../../xdp-prog/obj/bench.o");

/// One for all, as making it parses the kernel's BTF.
static LOADER: LazyLock<Mutex<EbpfLoader>> = LazyLock::new(Mutex::default);

/// One copy of the object, with maps of its own. Dropping it detaches its programs.
pub struct Programs(Ebpf);

impl Programs {
    /// For the programs that look nothing up.
    pub fn new() -> Result<Self> {
        Self::open(OBJECT, 1)
    }

    /// Also for the switch's programs over a hash map, which gets `codes` and is returned.
    pub fn with_hash_map(
        maps: &Maps,
        table: &Table,
        mut codes: impl ExactSizeIterator<Item = (Key, u32)>,
    ) -> Result<(Self, HashMap<MapData, u64, u32>)> {
        let mut programs = Self::open(&table.fill(maps, OBJECT)?, codes.len())?;
        let mut hash_map: HashMap<_, _, _> = programs.take_map("ENTRIES")?;
        programs.load("hash_map_xdp")?;
        programs.load("hash_map_tc")?;
        codes.try_for_each(|(key, code)| hash_map.insert(key.0, code, 0))?;
        Ok((programs, hash_map))
    }

    fn open(object: &[u8], entries: usize) -> Result<Self> {
        let mut loader = LOADER.lock().unwrap_or_else(PoisonError::into_inner);
        let object = loader.btf(None).map_max_entries("ENTRIES", entries as u32).load(object);
        object.map(Self).context("cannot load the benchmark's eBPF object")
    }

    /// The map, which must outlive the loading of the programs that use it.
    pub fn take_map<M: TryFrom<Map, Error = MapError>>(&mut self, name: &str) -> Result<M> {
        Ok(self.0.take_map(name).with_context(|| missing(name))?.try_into()?)
    }

    /// Has the kernel verify a program, unless it has done so.
    pub fn load(&mut self, name: &str) -> Result<&mut Program> {
        let program = self.0.program_mut(name).with_context(|| missing(name))?;
        if program.fd().is_err() {
            let loaded = match program {
                Program::Xdp(xdp) => xdp.load(),
                Program::SchedClassifier(tc) => tc.load(),
                _ => bail!(missing(name)),
            };
            loaded.with_context(|| format!("the kernel refused {name}"))?;
        }
        Ok(program)
    }

    pub fn xdp(&self, name: &str) -> Result<&Xdp> {
        Ok(self.0.program(name).with_context(|| missing(name))?.try_into()?)
    }

    pub fn tc(&self, name: &str) -> Result<&SchedClassifier> {
        Ok(self.0.program(name).with_context(|| missing(name))?.try_into()?)
    }

    /// Runs a program on what an interface of the current namespace receives.
    pub fn attach(&mut self, name: &str, interface: &str) -> Result<()> {
        let attached = match self.load(name)? {
            Program::Xdp(xdp) => xdp.attach(interface, XdpMode::Driver).map(drop),
            Program::SchedClassifier(tc) => {
                // Only a kernel without tcx needs it. An empty one costs a frame nothing.
                qdisc_add_clsact(interface)?;
                tc.attach(interface, TcAttachType::Ingress).map(drop)
            }
            _ => bail!(missing(name)),
        };
        attached.with_context(|| format!("cannot attach {name} to {interface}"))
    }
}

fn missing(name: &str) -> String {
    format!("the benchmark's eBPF object has no {name}; run xdp-prog/build")
}
