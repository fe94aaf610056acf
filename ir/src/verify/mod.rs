//! Checks that a program is well formed and within the limits, so that the engine can trust it.

mod code;
mod objects;

use crate::limits::{MAX_BLOCKS, MAX_PACKET_BYTES, MAX_STATE_BITS, MAX_VARIABLES, MAX_WIDTH};
use crate::{Header, Program, Source, SourceId, VarId, Varbit};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyError {
    pub message: String,
    pub place: Option<Source>,
}

impl std::fmt::Display for VerifyError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.place {
            Some(place) => write!(f, "{place}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for VerifyError {}

impl From<String> for VerifyError {
    fn from(message: String) -> Self {
        Self { message, place: None }
    }
}

/// A fault that has no place yet.
type Check<T = ()> = Result<T, String>;

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)*).into());
        }
    };
}
use ensure;

/// After this, every id is in range, every width agrees, and each stage does only what its kind may.
pub fn verify(program: &Program) -> Result<(), VerifyError> {
    variables(program)?;
    objects::check(program)?;
    code::check(program)
}

fn variables(program: &Program) -> Check {
    let (variables, blocks) = (program.variables.len(), program.blocks.len());
    ensure!(
        variables <= MAX_VARIABLES,
        "the program has {variables} fields and variables; the limit is {MAX_VARIABLES}"
    );
    ensure!(blocks <= MAX_BLOCKS, "the program has {blocks} blocks of code; the limit is {MAX_BLOCKS}");
    let mut total = 0;
    for variable in &program.variables {
        let (name, width) = (&variable.name, variable.initial.width());
        ensure!(width <= MAX_WIDTH, "`{name}` is {width} bits wide; the limit is {MAX_WIDTH}");
        total += u64::from(width);
    }
    ensure!(total <= MAX_STATE_BITS, "the program's variables have {total} bits; the limit is {MAX_STATE_BITS}");
    program.headers.iter().try_for_each(|each| header(program, each))?;
    for var in program.architecture.bound_variables() {
        let fits = width(program, var)? <= 64;
        ensure!(fits, "`{}` belongs to the switch, and may have at most 64 bits", program.variables[var.index()].name);
    }
    program.architecture.carried_variables().into_iter().try_for_each(|var| width(program, var).map(drop))
}

fn header(program: &Program, header: &Header) -> Check {
    let name = &header.name;
    ensure!(width(program, header.valid)? == 1, "the validity of `{name}` is not one bit");
    let bits = header.fields.iter().map(|&field| width(program, field).map(u64::from)).sum::<Check<u64>>()?;
    ensure!(
        bits / 8 <= MAX_PACKET_BYTES.into(),
        "header `{name}` has {bits} bits; the limit is {MAX_PACKET_BYTES} bytes"
    );
    if let Some(field) = header.varbit {
        let count = header.fields.iter().filter(|&&each| each == field.value).count();
        ensure!(count == 1, "the variable-length field of `{name}` is not one of its fields");
        varbit(program, field)?;
    }
    Ok(())
}

fn varbit(program: &Program, varbit: Varbit) -> Check {
    ensure!(width(program, varbit.bytes)? == 32, "the length of a variable-length field is not 32 bits");
    let whole = width(program, varbit.value)?.is_multiple_of(8);
    ensure!(whole, "the longest `{}` is not a whole number of bytes", program.variables[varbit.value.index()].name);
    Ok(())
}

fn width(program: &Program, var: VarId) -> Check<u32> {
    Ok(item(&program.variables, var.index(), "variable")?.initial.width())
}

fn item<'a, T>(list: &'a [T], index: usize, kind: &str) -> Check<&'a T> {
    list.get(index).ok_or_else(|| format!("there is no {kind} {index}"))
}

/// Gives a fault its place.
fn at<T>(program: &Program, source: Option<SourceId>, result: Check<T>) -> Result<T, VerifyError> {
    let place = source.map(|id| item(&program.sources, id.index(), "source position")).transpose()?;
    result.map_err(|message| VerifyError { message, place: place.cloned() })
}
