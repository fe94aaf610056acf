//! `examples/firewall.p4`. A rule's value is its slot.

use anyhow::Result;
use millrace_ir::control::Match as Wanted;
use millrace_tables::{Match, Rule};

use super::{Packet, Pass, Program, SCOUT, Site};
use crate::data::tables::{self, FIVE_TUPLE};
use crate::data::workloads::{Workload, short};
use crate::rig::DROP;

#[derive(Clone, Copy)]
struct Verdict {
    packets: u64,
    bytes: u64,
    /// [`DROP`] to deny, and 0 to permit.
    deny: u32,
}

pub struct Firewall {
    rules: Site<2>,
    verdicts: Vec<Verdict>,
}

impl Firewall {
    pub fn new(workload: &Workload) -> Result<Self> {
        let (mut table, mut verdicts) =
            (tables::empty(FIVE_TUPLE)?, vec![Verdict { packets: 0, bytes: 0, deny: DROP }]);
        for entry in &workload.entries {
            let fields = entry.key.key.iter().map(|field| match field {
                Wanted::Exact(value) => Match::Exact(value.limbs()),
                Wanted::Lpm { value, length } => Match::Prefix(value.limbs(), *length),
                Wanted::Ternary { value, mask } => Match::Masked(value.limbs(), mask.limbs()),
                Wanted::Range { low, high } => Match::Range(low.limbs(), high.limbs()),
            });
            let rule = Rule { fields: &fields.collect::<Vec<_>>(), priority: entry.key.priority, tie: 0 };
            table.insert(&rule, verdicts.len() as u32)?;
            let deny = if short(&workload.action(entry).info.name) == "deny" { DROP } else { 0 };
            verdicts.push(Verdict { deny, ..verdicts[0] });
        }
        table.maintain();
        Ok(Self { rules: Site::new(table), verdicts })
    }
}

impl Program for Firewall {
    #[inline(always)]
    fn process<const PASS: Pass>(&mut self, packet: Packet) {
        let mut port = if packet.0.port == 1 { 2 } else { 1 };
        if packet.u16(12) == 0x0800 {
            let [protocol] = packet.get(23);
            let has_ports = (packet.u16(20) & 0x1fff == 0) & ((protocol == 6) | (protocol == 17));
            if packet.get::<1>(14)[0] & 15 != 5 || packet.0.len < 34 + 4 * u32::from(has_ports) {
                port = DROP;
            } else {
                let ports = std::hint::select_unpredictable(has_ports, packet.u32(34), 0);
                let key = [ports << 32 | packet.u32(26), packet.u32(30) << 32 | u64::from(protocol) << 24];
                let Some(rule) = self.rules.lookup::<PASS>(key) else { return };
                let verdict = &mut self.verdicts[rule];
                verdict.packets += 1;
                verdict.bytes += u64::from(packet.0.len);
                port |= verdict.deny;
            }
        }
        if PASS != SCOUT {
            packet.0.port = port;
        }
    }

    fn resolve(&mut self) {
        self.rules.resolve();
    }
}
