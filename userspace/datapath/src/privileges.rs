//! What it takes to load and attach the programs.

// From linux/capability.h.
const NET_ADMIN: u64 = 1 << 12;
const SYS_ADMIN: u64 = 1 << 21;
const PERFMON: u64 = 1 << 38;
const BPF: u64 = 1 << 39;

/// The names of the capabilities that this process lacks, if any.
pub fn missing_privileges() -> Option<String> {
    missing(&std::fs::read_to_string("/proc/self/status").ok()?)
}

fn missing(status: &str) -> Option<String> {
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:"))?;
    let held = u64::from_str_radix(held.trim(), 16).ok()?;
    let needed = [
        ("CAP_NET_ADMIN", NET_ADMIN),
        ("CAP_BPF", BPF | SYS_ADMIN),
        ("CAP_PERFMON", PERFMON | SYS_ADMIN),
    ];
    let lacking = needed.iter().filter(|(_, any)| held & any == 0);
    let lacking: Vec<_> = lacking.map(|&(name, _)| name).collect();
    (!lacking.is_empty()).then(|| lacking.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_capabilities_are_named() {
        assert_eq!(missing("Name:\tx\nCapEff:\t0000008000001000\n").unwrap(), "CAP_PERFMON");
        assert_eq!(missing("CapEff:\t0000000000201000\n"), None);
    }
}
