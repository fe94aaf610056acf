//! Small programs, run on both engines or checked for what the compiler says.

mod architectures;
mod errors;
mod language;
mod limits;
mod tables;

use crate::rig::Rig;
use crate::{Input, Options, compile};

/// A v1model program around a header of four bytes, `h.x`. The parser runs `states` after extracting it.
#[derive(Clone, Copy)]
struct Sketch<'a> {
    top: &'a str,
    headers: &'a str,
    states: &'a str,
    locals: &'a str,
    apply: &'a str,
    egress: &'a str,
}

const BLANK: Sketch =
    Sketch { top: "", headers: "", states: "transition accept; }", locals: "", apply: "", egress: "" };

impl Sketch<'_> {
    fn text(self) -> String {
        let Self { top, headers, states, locals, apply, egress } = self;
        format!(
            "#include <v1model.p4>
header X {{ bit<8> a; bit<8> b; bit<8> c; bit<8> d; }} header Y {{ bit<8> v; }}
{top}
struct H {{ X x; {headers} }} struct M {{ @field_list(1) bit<8> kept; bit<8> lost; }}
parser P(packet_in p, out H h, inout M m, inout standard_metadata_t s) {{ state start {{ p.extract(h.x); {states} }}
control I(inout H h, inout M m, inout standard_metadata_t s) {{ {locals}
apply {{ {apply} }} }}
control E(inout H h, inout M m, inout standard_metadata_t s) {{ apply {{ {egress} }} }}
control C(inout H h, inout M m) {{ apply {{}} }}
control D(packet_out p, in H h) {{ apply {{ p.emit(h); }} }}
V1Switch(P(), C(), I(), E(), C(), D()) main;
"
        )
    }

    #[track_caller]
    fn rig(self) -> Rig {
        Rig::new(&self.text())
    }

    #[track_caller]
    fn refused(self, parts: &[&str]) {
        crate::rig::refused(&self.text(), parts);
    }

    #[track_caller]
    fn warnings(self) -> String {
        let text = self.text();
        compile(Input { name: "test", bytes: text.as_bytes() }, &Options::default()).unwrap().warnings.to_string()
    }
}

/// A program that only has these top-level declarations and this ingress.
fn ingress<'a>(top: &'a str, apply: &'a str) -> Sketch<'a> {
    Sketch { top, apply, ..BLANK }
}
