//! The Portable Switch Architecture, as its specification's "Packet Path Details" have it.

use millrace_ir::{DropReason, Expr, PSA_PORT_RECIRCULATE, PacketPath, Psa, VarId};
use rustc_hash::FxHashSet;

use super::Linker;
use crate::flow::{CopyInput, Exit, Input, Path, Step};

struct Paths<'a> {
    psa: &'a Psa,
    /// The entries for copies.
    ingress_entry: usize,
    egress_entry: usize,
}

pub(super) fn link(l: &mut Linker, psa: &Psa) {
    let (ingress_input, egress_input) = (&psa.ingress_input, &psa.egress_input);
    let to_ingress =
        [&psa.resubmit_meta[..], &psa.recirculate_meta, &[ingress_input.ingress_port, ingress_input.packet_path]];
    let to_egress = [&psa.normal_meta[..], &psa.clone_i2e_meta, &psa.clone_e2e_meta, &[egress_input.packet_path]];
    let paths = Paths { psa, ingress_entry: l.entry(to_ingress.concat()), egress_entry: l.entry(to_egress.concat()) };
    let (port, class) = (l.variable(32), l.variable(32));

    l.set_input(ingress_input.ingress_port, Input::Port);
    l.set(ingress_input.packet_path, paths.number(PacketPath::Normal));

    let ingress = l.label();
    l.set_input(ingress_input.ingress_timestamp, Input::Now);
    l.set_input(l.flow.counted_length, Input::Length);
    l.set_number(psa.ingress_output.drop, 1);
    l.stage("ingress parser", psa.ingress_parser);
    l.stage("ingress", psa.ingress);
    l.stage("ingress deparser", psa.ingress_deparser);
    paths.after_ingress(l, port, class);

    let egress = l.label();
    l.set(egress_input.egress_port, l.read(port));
    l.set(egress_input.class_of_service, l.read(class));
    l.set_input(egress_input.egress_timestamp, Input::Now);
    l.set_input(l.flow.counted_length, Input::Length);
    l.stage("egress parser", psa.egress_parser);
    l.stage("egress", psa.egress);
    l.stage("egress deparser", psa.egress_deparser);
    paths.after_egress(l, port);

    l.switch_to_entry(paths.ingress_entry);
    l.jump(ingress);

    l.switch_to_entry(paths.egress_entry);
    l.set_input(port, Input::Port);
    l.set_input(class, Input::Copy(CopyInput::Priority));
    let instance = l.input(Input::Copy(CopyInput::Instance));
    l.set(egress_input.instance, instance.slice(0, 16));
    l.jump(egress);
}

impl Paths<'_> {
    fn number(&self, path: PacketPath) -> Expr {
        Expr::constant(32, self.psa.path_values[path as usize].into())
    }

    /// Starts copies on a path, with the metadata that it carries. A copy for ingress has `to` as its ingress port.
    fn spawn(&self, l: &mut Linker, packet_path: PacketPath, to: Expr, class: Expr) {
        let psa = self.psa;
        let (entry, path, meta) = match packet_path {
            PacketPath::Normal | PacketPath::NormalUnicast => (self.egress_entry, Path::Unicast, &psa.normal_meta),
            PacketPath::NormalMulticast => (self.egress_entry, Path::Multicast, &psa.normal_meta),
            PacketPath::CloneI2E => (self.egress_entry, Path::Clone { cut: true }, &psa.clone_i2e_meta),
            PacketPath::CloneE2E => (self.egress_entry, Path::Clone { cut: true }, &psa.clone_e2e_meta),
            PacketPath::Resubmit => (self.ingress_entry, Path::Resubmit, &psa.resubmit_meta),
            PacketPath::Recirculate => (self.ingress_entry, Path::Recirculate, &psa.recirculate_meta),
        };
        let meta: FxHashSet<_> = meta.iter().collect();
        l.spawn(entry, path, to.clone(), class, |l, var| match var {
            _ if var == psa.ingress_input.packet_path || var == psa.egress_input.packet_path => {
                self.number(packet_path)
            }
            _ if var == psa.ingress_input.ingress_port => to.clone(),
            _ if meta.contains(&var) => l.read(var),
            _ => l.initial(var),
        });
    }

    fn after_ingress(&self, l: &mut Linker, port: VarId, class: VarId) {
        let (psa, output) = (self.psa, &self.psa.ingress_output);
        let no_class = || Expr::zero(32);
        l.when(l.is_set(output.clone), |l| {
            self.spawn(l, PacketPath::CloneI2E, l.read(output.clone_session_id), no_class())
        });
        l.leave_if(l.is_set(output.resubmit) & !l.is_set(output.drop), |l| {
            self.spawn(l, PacketPath::Resubmit, l.read(psa.ingress_input.ingress_port), no_class());
        });
        // Before the drop, so that no branch stands between the emits and their commit: the JIT then patches in place.
        l.push(Step::Commit);
        l.drop_if(l.is_set(output.drop), DropReason::Ingress);
        l.set(class, l.read(output.class_of_service));
        l.leave_if(l.is_set(output.multicast_group), |l| {
            self.spawn(l, PacketPath::NormalMulticast, l.read(output.multicast_group), l.read(class));
        });
        l.set(port, l.read(output.egress_port));
        // A clone leaves before its original.
        let waits = l.is_shaped(l.read(port)) | l.is_set(output.clone);
        l.leave_if(waits, |l| self.spawn(l, PacketPath::NormalUnicast, l.read(port), l.read(class)));

        // The pass goes on, and egress must find what it would in a new one.
        let carried: FxHashSet<_> = psa.normal_meta.iter().collect();
        for var in l.program_variables().filter(|var| !carried.contains(var)) {
            l.set(var, l.initial(var));
        }
        l.set(psa.egress_input.packet_path, self.number(PacketPath::NormalUnicast));
    }

    fn after_egress(&self, l: &mut Linker, port: VarId) {
        let output = &self.psa.egress_output;
        l.push(Step::Commit);
        l.when(l.is_set(output.clone), |l| {
            self.spawn(l, PacketPath::CloneE2E, l.read(output.clone_session_id), Expr::zero(32));
        });
        l.drop_if(l.is_set(output.drop), DropReason::Egress);
        l.leave_if(l.read(port).equals_u64(PSA_PORT_RECIRCULATE.into()), |l| {
            self.spawn(l, PacketPath::Recirculate, l.read(port), Expr::zero(32));
        });
        l.exit(Exit::Send(l.read(port)));
    }
}
