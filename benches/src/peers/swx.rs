//! DPDK's SWX pipeline, compiled from the `.spec` files in `benches/peers`, as `peers/swx.c` wraps it.

use std::ffi::{CString, c_char, c_int, c_void};
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use millrace_ir::control::Match;

use super::dpdk::{self, Library, c_path};
use crate::Context;
use crate::data::workloads::{Entry, Kind, Workload, short};
use crate::rig::{BURST, Departure, Frame, Pipeline};

/// Builds pipelines. Only one can exist at a time.
pub struct Builder<'a> {
    context: &'a Context,
    library: Library,
    /// The code that SWX generates needs headers that only DPDK's source has.
    headers: PathBuf,
}

pub struct Swx {
    pipeline: *mut c_void,
    run: unsafe extern "C" fn(*mut c_void, *mut Frame, u32),
    destroy: unsafe extern "C" fn(*mut c_void),
}

impl<'a> Builder<'a> {
    /// The builder, or why there can be none.
    pub fn new(context: &'a Context) -> Result<Result<Self, &'static str>> {
        match (dpdk::absence(), &context.dpdk_source) {
            (Some(why), _) => Ok(Err(why)),
            (None, None) => Ok(Err("run `apt-get source dpdk`, and give that folder with --dpdk-source")),
            (None, Some(source)) => {
                let headers = source.join("lib/pipeline");
                ensure!(headers.is_dir(), "{} is not DPDK's source: it has no lib/pipeline", source.display());
                Ok(Ok(Self { context, library: Library::load(context, "swx", Some(&headers))?, headers }))
            }
        }
    }

    fn compile(&self, program: &str) -> Result<PathBuf> {
        let read = |name| fs::read_to_string(self.context.file(&format!("benches/peers/{name}.spec")));
        let [spec, code] = ["spec", "c"].map(|extension| self.context.out.join(program).with_extension(extension));
        fs::write(&spec, read("headers")? + &read(program)?)?;
        type Generate = extern "C" fn(*const c_char, *const c_char) -> c_int;
        // SAFETY: this is the signature in swx.c.
        let generate = unsafe { self.library.function::<Generate>(c"swx_generate")? };
        ensure!(generate(c_path(&spec)?.as_ptr(), c_path(&code)?.as_ptr()) == 0, "SWX refused {}", spec.display());
        dpdk::compile(self.context, &code, Some(&self.headers))
    }

    pub fn build(&self, workload: &Workload) -> Result<Swx> {
        let code = c_path(&self.compile(workload.kind.program())?)?;
        // SAFETY: these are the signatures in swx.c.
        let (new, add, commit, run, destroy) = unsafe {
            (
                self.library.function::<extern "C" fn(*const c_char) -> *mut c_void>(c"swx_new")?,
                self.library
                    .function::<extern "C" fn(*mut c_void, *const c_char, *const c_char) -> c_int>(c"swx_add")?,
                self.library.function::<extern "C" fn(*mut c_void) -> c_int>(c"swx_commit")?,
                self.library.function(c"swx_run")?,
                self.library.function(c"swx_destroy")?,
            )
        };
        let pipeline = new(code.as_ptr());
        ensure!(!pipeline.is_null(), "SWX cannot build {code:?}");
        let swx = Swx { pipeline, run, destroy };
        // SWX identifies an entry by its key alone, and a later one replaces an earlier one. So the first goes last.
        for entry in workload.entries.iter().rev() {
            let table = CString::new(short(&workload.table(entry).info.name))?;
            for line in lines(workload, entry) {
                ensure!(add(pipeline, table.as_ptr(), CString::new(&*line)?.as_ptr()) == 0, "SWX refused `{line}`");
            }
        }
        ensure!(commit(pipeline) == 0, "SWX cannot commit the entries");
        Ok(swx)
    }
}

/// The values and masks that together match a field of up to 64 bits.
fn alternatives(field: &Match) -> Vec<String> {
    match field {
        Match::Exact(value) => vec![format!("{:#x}", value.limb(0))],
        Match::Ternary { value, mask } => vec![format!("{:#x}/{:#x}", value.limb(0), mask.limb(0))],
        Match::Lpm { value, length } => alternatives(&Match::Ternary {
            value: value.clone(),
            mask: millrace_ir::Bits::prefix_mask(value.width(), *length),
        }),
        Match::Range { low, high } => {
            let (mut at, end, mut prefixes) = (low.limb(0), high.limb(0) + 1, Vec::new());
            while at < end {
                let size = 1 << at.trailing_zeros().min((end - at).ilog2());
                prefixes.push(format!("{at:#x}/{:#x}", (1 << low.width()) - size));
                at += size;
            }
            prefixes
        }
    }
}

/// An entry in the syntax of SWX, whose lowest priority wins.
fn lines(workload: &Workload, entry: &Entry) -> Vec<String> {
    let keys = entry.key.key.iter().map(alternatives).fold(vec!["match".to_owned()], |keys, field| {
        keys.iter().flat_map(|key| field.iter().map(move |value| format!("{key} {value}"))).collect()
    });
    let action = workload.action(entry);
    let args = action
        .params
        .iter()
        .zip(&entry.call.args)
        .map(|(param, arg)| format!(" {} {:#x}", param.info.name, arg.limb(0)));
    let call = format!("action {}{}", short(&action.info.name), args.collect::<String>());
    keys.iter().map(|key| format!("{key} priority {} {call}", entry.key.slot)).collect()
}

/// Blanks what SWX cannot do as the P4 does: its hash is another CRC, and it writes a checksum of zero as all ones.
pub fn comparable(kind: Kind, mut departures: Vec<Departure>) -> Vec<Departure> {
    for (port, bytes) in departures.iter_mut().flatten() {
        let is_tunnelled = kind == Kind::Vxlan && *port == 1;
        if is_tunnelled {
            bytes[34..36].fill(0);
        }
        if (is_tunnelled || kind == Kind::Router) && bytes[24..26] == [0xff; 2] {
            bytes[24..26].fill(0);
        }
    }
    departures
}

impl Pipeline for Swx {
    unsafe fn forward(&mut self, frames: &mut [Frame; BURST]) -> Duration {
        let start = Instant::now();
        // SAFETY: the pipeline is alive, and the frames have more room than it needs.
        unsafe { (self.run)(self.pipeline, frames.as_mut_ptr(), BURST as u32) };
        start.elapsed()
    }
}

impl Drop for Swx {
    fn drop(&mut self) {
        // SAFETY: the pipeline is alive, and is not used again.
        unsafe { (self.destroy)(self.pipeline) }
    }
}
