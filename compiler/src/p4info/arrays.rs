//! Counters, meters and registers.

use millrace_ir::schema::{Cells, Unit};
use millrace_ir::{TableId, schema};
use millrace_proto::config as p4;
use millrace_proto::config::P4Info;
use millrace_proto::config::p4_ids::Prefix;

use super::{Generator, named_type};

impl Generator<'_> {
    pub(super) fn add_arrays(&self, info: &mut P4Info) {
        for counter in self.schema.counters.iter().filter(|counter| !counter.info.hidden) {
            let unit = match counter.unit {
                Unit::Packets => p4::counter_spec::Unit::Packets,
                Unit::Bytes => p4::counter_spec::Unit::Bytes,
                Unit::Both => p4::counter_spec::Unit::Both,
            };
            let spec = Some(p4::CounterSpec { unit: unit.into() });
            match &counter.cells {
                Cells::Indexed { size, index_type } => info.counters.push(p4::Counter {
                    preamble: self.preamble(Prefix::Counter, &counter.info),
                    spec,
                    size: (*size).into(),
                    index_type_name: named_type(index_type),
                }),
                Cells::Direct(table) => info.direct_counters.push(p4::DirectCounter {
                    preamble: self.preamble(Prefix::DirectCounter, &counter.info),
                    spec,
                    direct_table_id: self.table_id(*table),
                }),
            }
        }
        self.schema.meters.iter().filter(|meter| !meter.info.hidden).for_each(|meter| self.add_meter(meter, info));
        for register in self.schema.registers.iter().filter(|register| !register.info.hidden) {
            if let Cells::Indexed { size, index_type } = &register.cells {
                info.registers.push(p4::Register {
                    preamble: self.preamble(Prefix::Register, &register.info),
                    type_spec: Some(self.types.spec(&register.data_type)),
                    size: *size as i32,
                    index_type_name: named_type(index_type),
                });
            }
        }
    }

    fn add_meter(&self, meter: &schema::Meter, info: &mut P4Info) {
        let unit =
            if meter.unit == Unit::Packets { p4::meter_spec::Unit::Packets } else { p4::meter_spec::Unit::Bytes };
        let spec = Some(p4::MeterSpec { unit: unit.into(), r#type: p4::meter_spec::Type::TwoRateThreeColor.into() });
        match &meter.cells {
            Cells::Indexed { size, index_type } => info.meters.push(p4::Meter {
                preamble: self.preamble(Prefix::Meter, &meter.info),
                spec,
                size: (*size).into(),
                index_type_name: named_type(index_type),
            }),
            Cells::Direct(table) => info.direct_meters.push(p4::DirectMeter {
                preamble: self.preamble(Prefix::DirectMeter, &meter.info),
                spec,
                direct_table_id: self.table_id(*table),
            }),
        }
    }

    fn table_id(&self, table: TableId) -> u32 {
        self.symbols.id(Prefix::Table, &self.schema.tables[table.index()].info)
    }
}
