//! What BMv2 never had, and so no recorded test shows.

mod actions;
mod parser;
mod refusals;

/// A program that extracts the three bytes `h.a`, `h.b` and `h.c`, followed by `rest`.
fn abc(rest: &str) -> String {
    format!(
        "header_type h_t {{ fields {{ a : 8; b : 8; c : 8; }} }} header h_t h; parser start {{ extract(h); return ingress; }}\n{rest}"
    )
}

/// A table `NAME_table` that always runs the action `NAME`, which has this body.
fn always(name: &str, body: &str) -> String {
    format!("action {name}() {{ {body} }} table {name}_table {{ actions {{ {name}; }} default_action : {name}; }}\n")
}

/// An ingress that runs one action, which has this body.
fn ingress(body: &str) -> String {
    always("act", body) + "control ingress { apply(act_table); }\n"
}
