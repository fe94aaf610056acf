//! v1model, with the packet paths of BMv2's `simple_switch` and the two clones to ingress of P4_14.

use std::collections::BTreeMap;

use millrace_ir::control::Error;
use millrace_ir::limits::SHAPED_PORTS;
use millrace_ir::{BlockId, DropReason, Expr, Request, Role, V1Model, VarId};

use super::Linker;
use crate::Options;
use crate::flow::{CopyInput, Exit, Input, Path, Step};

/// The values of `instance_type`.
const NORMAL: u64 = 0;
const INGRESS_CLONE: u64 = 1;
const EGRESS_CLONE: u64 = 2;
const RECIRCULATED: u64 = 4;
const REPLICATED: u64 = 5;
const RESUBMITTED: u64 = 6;

struct Paths<'a> {
    v1: &'a V1Model,
    drop_port: u32,
    /// Where the packet first came in, which a field list need not keep.
    first_port: VarId,
    /// The variables in field lists, each with the numbers of its lists.
    listed: BTreeMap<VarId, Vec<u64>>,
    /// The entry that starts a copy at the parser again.
    reentry: Option<usize>,
    ingress_clone: Option<IngressClone>,
    /// The entry that starts a copy at egress.
    egress_entry: usize,
}

/// An ingress clone is the original bytes, parsed again before its field list takes effect.
struct IngressClone {
    entry: usize,
    is_clone: VarId,
    /// For each variable that holds a listed one meanwhile, that listed one.
    shadows: BTreeMap<VarId, VarId>,
}

pub(super) fn link(l: &mut Linker, v1: &V1Model, options: &Options) -> Result<(), Error> {
    let (drop_port, width) = (options.drop_port, l.flow.width(v1.standard.egress_spec));
    if drop_port.unbounded_shr(width) != 0 {
        return Err(Error::Invalid(format!(
            "the drop port, {drop_port}, does not fit the {width} bits of the program's `egress_spec`, so it could drop nothing"
        )));
    }
    let paths = Paths::new(l, v1, drop_port);
    let copy_arrives = l.block();

    l.set_input(paths.first_port, Input::Port);
    l.set(v1.standard.ingress_port, l.read(paths.first_port));
    let now = microseconds(l, Input::Now);
    l.set(v1.standard.ingress_global_timestamp, now);

    let parser = l.label();
    paths.start_pass(l);
    l.set_input(v1.standard.packet_length, Input::Length);
    l.stage("parser", v1.parser);
    if let Some(clone) = &paths.ingress_clone {
        l.leave_if(l.is_set(clone.is_clone), |l| paths.finish_ingress_clone(l, clone, copy_arrives));
    }
    l.stage("ingress", v1.ingress);
    let port = l.variable(32);
    paths.after_ingress(l, port);

    let egress = l.label();
    require_queue(l, v1, port, options.priority_queues);
    paths.before_egress(l, port);
    l.stage("egress", v1.egress);
    paths.after_egress(l, port);

    if let Some(entry) = paths.reentry {
        l.switch_to_entry(entry);
        l.jump(parser);
    }
    if let Some(clone) = &paths.ingress_clone {
        l.switch_to_entry(clone.entry);
        l.set_number(clone.is_clone, 1);
        l.set(v1.standard.ingress_port, l.read(paths.first_port));
        l.jump(parser);
    }
    l.switch_to_entry(paths.egress_entry);
    l.set_number(v1.drop_port, drop_port.into());
    l.jump(copy_arrives);
    l.switch_to(copy_arrives);
    paths.leave_queue(l, port);
    l.jump(egress);
    Ok(())
}

fn microseconds(l: &mut Linker, nanoseconds: Input) -> Expr {
    l.input(nanoseconds) / Expr::constant(64, 1000)
}

fn require_queue(l: &mut Linker, v1: &V1Model, port: VarId, queues: u32) {
    l.when(!l.read(v1.standard.priority).resize(64).less(Expr::constant(64, queues.into())), |l| {
        let has_all = l.is_shaped(l.read(port)) & l.read(port).less(Expr::constant(32, SHAPED_PORTS.into()));
        l.drop_if(!has_all, DropReason::NoQueue);
    });
}

fn wanted(l: &Linker, request: &Request) -> Expr {
    if l.may_set(request.wanted) { l.is_set(request.wanted) } else { false.into() }
}

impl<'a> Paths<'a> {
    fn new(l: &mut Linker, v1: &'a V1Model, drop_port: u32) -> Self {
        let first_port = l.variable(32);
        let mut listed = BTreeMap::<_, Vec<_>>::new();
        for (number, list) in (1..).zip(&v1.field_lists) {
            list.iter().for_each(|&var| listed.entry(var).or_default().push(number));
        }
        let reenters = [&v1.resubmit, &v1.recirculate, &v1.clone_ingress_to_ingress, &v1.clone_egress_to_ingress];
        let reentry = (reenters.iter().any(|request| l.may_set(request.wanted)))
            .then(|| l.entry(listed.keys().copied().chain([v1.standard.instance_type, first_port])));
        let ingress_clone = l.may_set(v1.clone_ingress.wanted).then(|| {
            let shadows: BTreeMap<_, _> = listed.keys().map(|&var| (l.variable(l.flow.width(var)), var)).collect();
            let entry = l.entry(shadows.keys().copied().chain([first_port]));
            IngressClone { entry, is_clone: l.variable(1), shadows }
        });
        let egress_entry = l.entry(l.program_variables().chain([l.flow.position, l.flow.counted_length, first_port]));
        Self { v1, drop_port, first_port, listed, reentry, ingress_clone, egress_entry }
    }

    fn start_pass(&self, l: &mut Linker) {
        l.set_number(self.v1.drop_port, self.drop_port.into());
        l.set_input(self.v1.length, Input::Length);
        l.set_input(l.flow.counted_length, Input::Length);
    }

    /// Whether the field list of `request` keeps a variable.
    fn keeps(&self, l: &Linker, request: &Request, var: VarId) -> Expr {
        let lists = self.listed.get(&var).into_iter().flatten();
        let mut tests: Vec<_> = lists.map(|&list| l.read(request.field_list).equals_u64(list)).collect();
        // Pairwise, so that many lists do not make a deep expression.
        while tests.len() > 1 {
            tests = tests.chunks(2).filter_map(|pair| pair.iter().cloned().reduce(|a, b| a | b)).collect();
        }
        tests.pop().unwrap_or_else(|| false.into())
    }

    /// What a metadata variable holds in a copy that `request` asked for.
    fn in_copy(&self, l: &Linker, request: &Request, instance_type: u64, var: VarId) -> Expr {
        match var {
            _ if var == self.v1.standard.instance_type => Expr::constant(64, instance_type),
            _ if var == self.first_port => l.read(var),
            _ => Expr::select(self.keeps(l, request, var), l.read(var), l.initial(var)),
        }
    }

    fn reenter(&self, l: &mut Linker, request: &Request, path: Path, instance_type: u64) {
        if let Some(entry) = self.reentry {
            let nowhere = Expr::zero(32);
            l.spawn(entry, path, nowhere.clone(), nowhere, |l, var| self.in_copy(l, request, instance_type, var));
        }
    }

    fn clone_to_egress(&self, l: &mut Linker, request: &Request, entry: usize, value: impl Fn(&Linker, VarId) -> Expr) {
        let priority = self.in_copy(l, request, NORMAL, self.v1.standard.priority);
        l.spawn(entry, Path::Clone { cut: false }, l.read(request.session), priority, value);
    }

    fn finish_ingress_clone(&self, l: &mut Linker, clone: &IngressClone, copy_arrives: BlockId) {
        for var in l.program_variables() {
            if l.role(var) == Role::Metadata {
                l.set(var, l.initial(var));
            }
        }
        for (&shadow, &var) in clone.shadows.iter() {
            if l.role(var) == Role::Metadata {
                l.set(var, l.read(shadow));
            }
        }
        l.set_number(self.v1.standard.instance_type, INGRESS_CLONE);
        self.start_pass(l);
        l.jump(copy_arrives);
    }

    /// Clone, then the first that applies of resubmit, multicast, drop and unicast.
    fn after_ingress(&self, l: &mut Linker, port: VarId) {
        let (v1, standard) = (self.v1, &self.v1.standard);
        let cloned = wanted(l, &v1.clone_ingress);
        if let Some(clone) = &self.ingress_clone {
            l.when(cloned.clone(), |l| {
                self.clone_to_egress(l, &v1.clone_ingress, clone.entry, |l, var| {
                    self.in_copy(l, &v1.clone_ingress, INGRESS_CLONE, *clone.shadows.get(&var).unwrap_or(&var))
                });
            });
        }
        l.when(wanted(l, &v1.clone_ingress_to_ingress), |l| {
            self.reenter(l, &v1.clone_ingress_to_ingress, Path::CloneToIngress, INGRESS_CLONE);
        });
        l.leave_if(wanted(l, &v1.resubmit), |l| self.reenter(l, &v1.resubmit, Path::Resubmit, RESUBMITTED));
        l.leave_if(l.is_set(standard.mcast_grp), |l| {
            l.set_number(standard.instance_type, REPLICATED);
            // As in BMv2, replicas forget what was asked for so far.
            l.set_number(v1.truncate, 0);
            v1.requests().iter().for_each(|request| l.set_number(request.wanted, 0));
            let (group, priority) = (l.read(standard.mcast_grp), l.read(standard.priority));
            l.spawn(self.egress_entry, Path::Multicast, group, priority, |l, var| l.read(var));
        });
        l.set(port, l.read(standard.egress_spec));
        l.drop_if(l.read(port).equals_u64(self.drop_port.into()), DropReason::Ingress);
        l.set_number(standard.instance_type, NORMAL);
        // A clone leaves before its original.
        let waits = l.is_shaped(l.read(port)) | cloned;
        l.leave_if(waits, |l| {
            l.spawn(self.egress_entry, Path::Unicast, l.read(port), l.read(standard.priority), |l, var| l.read(var));
        });
        let now = microseconds(l, Input::Now);
        l.set(standard.enq_timestamp, now);
        l.set(standard.qid, l.read(standard.priority));
        for var in [standard.enq_qdepth, standard.deq_qdepth, standard.deq_timedelta] {
            l.set_number(var, 0);
        }
    }

    fn leave_queue(&self, l: &mut Linker, port: VarId) {
        let (v1, standard) = (self.v1, &self.v1.standard);
        l.set_input(port, Input::Port);
        let instance = l.input(Input::Copy(CopyInput::Instance));
        let rid = Expr::select(
            instance.clone().is_nonzero(),
            instance.slice(0, 16).resize(64),
            l.read(standard.egress_rid).resize(64),
        );
        l.set(standard.egress_rid, rid);
        let cut = l.input(Input::Copy(CopyInput::Truncate));
        let limit = Expr::select(cut.clone().is_nonzero(), cut + Expr::constant(64, 1), l.read(v1.truncate).resize(64));
        l.set(v1.truncate, limit);
        let (then, now) = (microseconds(l, Input::Copy(CopyInput::EnqueueTime)), microseconds(l, Input::Now));
        l.set(standard.enq_timestamp, then.clone());
        l.set(standard.deq_timedelta, now - then);
        l.set_input(standard.enq_qdepth, Input::Copy(CopyInput::EnqueueDepth));
        l.set_input(standard.deq_qdepth, Input::Copy(CopyInput::DequeueDepth));
        l.set_input(standard.qid, Input::Copy(CopyInput::Priority));
    }

    fn before_egress(&self, l: &mut Linker, port: VarId) {
        let standard = &self.v1.standard;
        let now = microseconds(l, Input::Now);
        l.set(standard.egress_global_timestamp, now);
        l.set(standard.egress_port, l.read(port));
        l.set_number(standard.egress_spec, u64::from(self.drop_port) + 1);
        l.set(standard.packet_length, l.read(self.v1.length));
    }

    /// Clone, drop, deparse, then recirculate or send.
    fn after_egress(&self, l: &mut Linker, port: VarId) {
        let v1 = self.v1;
        l.when(wanted(l, &v1.clone_egress), |l| {
            self.clone_to_egress(l, &v1.clone_egress, self.egress_entry, |l, var| {
                if l.role(var) == Role::Header || var == v1.length {
                    return l.read(var);
                }
                self.in_copy(l, &v1.clone_egress, EGRESS_CLONE, var)
            });
        });
        let dropped = l.variable(1);
        l.set(dropped, l.read(v1.standard.egress_spec).equals_u64(self.drop_port.into()));
        // A clone to ingress is made of the deparsed packet, and survives a drop.
        let cloned = wanted(l, &v1.clone_egress_to_ingress);
        l.drop_if(l.read(dropped) & !cloned.clone(), DropReason::Egress);
        l.stage("deparser", v1.deparser);
        l.push(Step::Commit);
        l.when(cloned, |l| {
            self.reenter(l, &v1.clone_egress_to_ingress, Path::CloneToIngress, EGRESS_CLONE);
            l.drop_if(l.read(dropped), DropReason::Egress);
        });
        l.leave_if(wanted(l, &v1.recirculate), |l| self.reenter(l, &v1.recirculate, Path::Recirculate, RECIRCULATED));
        l.when(l.is_set(v1.truncate), |l| {
            l.push(Step::Truncate(l.read(v1.truncate).resize(64) - Expr::constant(64, 1)));
        });
        l.exit(Exit::Send(l.read(port)));
    }
}
