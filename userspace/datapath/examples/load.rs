use xorfib_datapath::*;
fn main() -> anyhow::Result<()> {
    for (vlan_aware, bridged, trace) in
        [(false, false, false), (true, false, false), (true, true, true), (true, false, true)]
    {
        let maps = Maps::new(Mode { vlan_aware, bridged, trace }, None)?;
        let g = xorfib_layout::Geometry { seed: 5, segment: 600000, bits: 32 };
        let t0 = std::time::Instant::now();
        let t = Table::load(&maps, g, &vec![0; g.byte_len()])?;
        println!(
            "{:?} {:?} {:?} {:?}",
            t0.elapsed(),
            t.xdp()?.info()?.verified_instruction_count(),
            t.tc()?.info()?.verified_instruction_count(),
            t.ask(&[xorfib_layout::Key(5)])
        );
    }
    Ok(())
}
