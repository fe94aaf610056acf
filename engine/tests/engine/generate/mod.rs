//! Random programs, rules and packets.

mod code;
mod expr;
mod rules;

use fastrand::Rng;
use millrace_ir::schema::{
    Action, ActionRef, Cells, Counter, CustomHash, DataType, Digest, Field, HashKind, Info, Key, MatchKind, Meter,
    Profile, Register, Table, Unit, ValueSet,
};
use millrace_ir::{
    ActionId, Architecture, Bits, Builder, Header, ProfileId, Program, Psa, Schema, TableId, V1Model, VarId, Varbit,
};
pub use rules::rules;
use rules::{call, entries};

pub struct Generator {
    rng: Rng,
    b: Builder,
    /// What statements read and write.
    vars: Vec<VarId>,
    /// The architecture's variables that steer a packet, which get small values.
    controls: Vec<VarId>,
    /// The action whose body is being written.
    action: Option<ActionId>,
}

/// A value that is likely to be a corner case, or to equal another.
pub fn bits(rng: &mut Rng, width: u32) -> Bits {
    match rng.u8(..8) {
        0 => Bits::zero(width),
        1 => Bits::ones(width),
        2 => Bits::prefix_mask(width, rng.u32(..=width)),
        3 => Bits::ones(width).shr(rng.u32(..=width)),
        4 | 5 => Bits::new(width, rng.u64(..4)),
        _ => Bits::from_limbs(width, &(0..Bits::limbs_for(width)).map(|_| rng.u64(..)).collect::<Vec<_>>()),
    }
}

fn width(rng: &mut Rng) -> u32 {
    match rng.u8(..10) {
        0..3 => rng.u32(1..=12),
        3..6 => [8, 16, 32, 48, 64][rng.usize(..5)],
        6..8 => rng.u32(1..=72),
        8 => [63, 65, 127, 128, 129, 192, 512][rng.usize(..7)],
        _ => rng.u32(1..=512),
    }
}

/// `scale` multiplies the numbers of headers and statements.
pub fn program(seed: u64, scale: usize) -> Program {
    let mut this = Generator {
        rng: Rng::with_seed(seed),
        b: Builder::default(),
        vars: Vec::new(),
        controls: Vec::new(),
        action: None,
    };
    (0..this.rng.usize(1..5) + scale).for_each(|_| this.header());
    for index in 0..this.rng.usize(2..6) {
        let width = width(&mut this.rng);
        let var = this.b.variable(format!("meta.m{index}"), width);
        if this.rng.u8(..4) == 0 {
            this.b.variables[var.index()].initial = bits(&mut this.rng, width);
        }
        this.vars.push(var);
    }
    this.objects();
    let architecture = if seed % 4 == 3 { this.psa(scale) } else { this.v1model(scale) };
    this.b.finish(architecture)
}

impl Generator {
    fn header(&mut self) {
        let name = format!("h{}", self.b.headers.len());
        let mut widths: Vec<_> = (0..self.rng.usize(1..6)).map(|_| width(&mut self.rng)).collect();
        widths.push(8 - widths.iter().sum::<u32>() % 8);
        let mut fields: Vec<_> = widths.iter().map(|&width| self.b.variable(format!("{name}.f"), width)).collect();
        self.vars.extend(&fields);
        let varbit = (self.rng.u8(..5) == 0).then(|| {
            let value = self.b.variable(format!("{name}.options"), self.rng.u32(1..24) * 8);
            fields.insert(self.rng.usize(..=fields.len()), value);
            Varbit { value, bytes: self.b.variable("", 32) }
        });
        let valid = self.b.variable(format!("{name}.$valid"), 1);
        self.b.header(Header { name, valid, fields, varbit });
    }

    fn fields(&mut self, count: std::ops::Range<usize>) -> Vec<Field> {
        (0..self.rng.usize(count)).map(|_| Field::new("f", width(&mut self.rng))).collect()
    }

    fn keys(&mut self, count: std::ops::Range<usize>) -> Vec<Key> {
        let kinds = [
            MatchKind::Exact,
            MatchKind::Exact,
            MatchKind::Exact,
            MatchKind::Lpm,
            MatchKind::Ternary,
            MatchKind::Range,
        ];
        self.fields(count)
            .into_iter()
            .map(|field| Key { field, kind: kinds[self.rng.usize(..6)], mask: None })
            .collect()
    }

    fn objects(&mut self) {
        let mut schema = Schema::default();
        schema.actions.extend((0..4).map(|_| Action { info: Info::named("action"), params: self.fields(0..3) }));
        if self.rng.bool() {
            // Small enough to be packed.
            schema
                .actions
                .iter_mut()
                .flat_map(|action| &mut action.params)
                .for_each(|param| param.width = param.width % 7 + 1);
        }
        schema.profiles.push(Profile { size: 8, with_selector: true, ..Profile::default() });
        for index in 0..3 {
            let actions =
                (index..4).map(|action| ActionRef { action: ActionId(action), ..ActionRef::default() }).collect();
            let mut table = Table {
                keys: self.keys(0..4),
                actions,
                size: 5000,
                idle_timeout: self.rng.u8(..6) == 0,
                ..Table::default()
            };
            table.default_action = self.rng.bool().then(|| call(&mut self.rng, &schema, &table));
            table.default_is_const = self.rng.bool();
            table.entries_are_const = self.rng.u8(..3) == 0;
            table.entries = entries(&mut self.rng, &schema, &table, if table.entries_are_const { 6 } else { 80 });
            table.profile = (index == 0 && !table.entries_are_const && self.rng.bool()).then_some(ProfileId(0));
            schema.tables.push(table);
        }
        let indexed = Cells::Indexed { size: 3, index_type: None };
        for cells in [indexed.clone(), Cells::Direct(TableId(1))] {
            schema.counters.push(Counter { info: Info::default(), cells, unit: Unit::Both });
        }
        schema.meters.push(Meter { info: Info::default(), cells: indexed.clone(), unit: Unit::Bytes });
        for _ in 0..2 {
            let width = width(&mut self.rng);
            let initial = bits(&mut self.rng, width);
            schema.registers.push(Register {
                info: Info::default(),
                cells: indexed.clone(),
                initial,
                data_type: DataType::Bit(width),
            });
        }
        schema.value_sets.push(ValueSet { info: Info::default(), keys: self.keys(1..3), size: 4 });
        schema.digests.push(Digest { info: Info::default(), fields: self.fields(1..4), data_type: DataType::Bool });
        let kinds = [HashKind::Crc(8 << self.rng.u32(..4)), HashKind::Toeplitz];
        schema.hashes.extend(kinds.map(|kind| CustomHash { info: Info::default(), kind }));
        self.b.schema = schema;
    }

    fn some_vars(&mut self) -> Vec<VarId> {
        self.vars.clone().into_iter().filter(|_| self.rng.u8(..4) == 0).collect()
    }

    fn v1model(&mut self, scale: usize) -> Architecture {
        let mut v1 = V1Model::declare(&mut self.b, "std");
        v1.field_lists = vec![self.some_vars(), self.some_vars()];
        let standard = &v1.standard;
        self.controls = vec![standard.egress_spec, standard.mcast_grp, standard.priority, v1.truncate];
        let requests = v1.requests().into_iter().filter(|_| self.rng.u8(..4) == 0).collect::<Vec<_>>();
        self.vars.extend([
            standard.ingress_port,
            standard.packet_length,
            standard.egress_rid,
            standard.egress_global_timestamp,
        ]);
        self.parser(v1.parser);
        for stage in [v1.ingress, v1.egress] {
            self.control(stage, scale);
            // Only a packet's first pass asks for more, which keeps the test short.
            let after = self.b.begin_if(self.b.read(standard.instance_type).equals_u64(0));
            requests.iter().flat_map(|request| request.all()).for_each(|var| self.steer(var));
            self.b.continue_in(after);
        }
        self.deparser(v1.deparser);
        Architecture::V1Model(v1)
    }

    fn psa(&mut self, scale: usize) -> Architecture {
        let mut psa = Psa::declare(&mut self.b);
        for list in [&mut psa.normal_meta, &mut psa.clone_i2e_meta, &mut psa.clone_e2e_meta, &mut psa.resubmit_meta] {
            *list = self.some_vars();
        }
        let (ingress, egress) = (&psa.ingress_output, &psa.egress_output);
        self.controls = vec![ingress.egress_port, ingress.multicast_group, ingress.class_of_service];
        self.vars.extend([
            psa.ingress_input.ingress_port,
            psa.egress_input.instance,
            psa.egress_input.class_of_service,
        ]);
        let halves = [
            ([psa.ingress_parser, psa.ingress, psa.ingress_deparser], psa.ingress_input.packet_path, 0, ingress.all()),
            ([psa.egress_parser, psa.egress, psa.egress_deparser], psa.egress_input.packet_path, 1, egress.all()),
        ];
        for ([parser, control, deparser], path, first_pass, outputs) in halves {
            self.parser(parser);
            self.control(control, scale);
            self.b.assign(ingress.drop, false.into());
            let after = self.b.begin_if(self.b.read(path).equals_u64(first_pass));
            outputs
                .into_iter()
                .filter(|_| self.rng.u8(..3) == 0)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|var| self.steer(var));
            self.b.continue_in(after);
            self.deparser(deparser);
        }
        Architecture::Psa(psa)
    }
}

pub fn packet(rng: &mut Rng) -> Vec<u8> {
    let len = if rng.u8(..4) == 0 { rng.usize(..60) } else { rng.usize(60..700) };
    let sparse = rng.u8(..4);
    (0..len).map(|_| if rng.u8(..3) < sparse { [0, 0, 0, 1, 0xff][rng.usize(..5)] } else { rng.u8(..) }).collect()
}
