//! Prints protobuf's text format in the layout that p4c and protoc use, so that files can be compared with `diff`.

use prost_reflect::{DynamicMessage, FieldDescriptor, Value};

pub fn print(message: &DynamicMessage) -> String {
    let mut printer = Printer::default();
    printer.fields(message);
    printer.out
}

#[derive(Default)]
struct Printer {
    out: String,
    depth: usize,
}

impl Printer {
    fn line(&mut self, text: &str) {
        self.out.extend(std::iter::repeat_n("  ", self.depth).chain([text, "\n"]));
    }

    fn block(&mut self, name: &str, body: impl FnOnce(&mut Self)) {
        self.line(&format!("{name} {{"));
        self.depth += 1;
        body(self);
        self.depth -= 1;
        self.line("}");
    }

    fn fields(&mut self, message: &DynamicMessage) {
        for (field, value) in message.fields() {
            self.field(&field, value);
        }
    }

    fn field(&mut self, field: &FieldDescriptor, value: &Value) {
        let (name, kind) = (field.name(), field.kind());
        match value {
            Value::Message(message) => self.block(name, |printer| printer.fields(message)),
            Value::List(items) => items.iter().for_each(|item| self.field(field, item)),
            Value::Map(map) => {
                let Some(pair) = kind.as_message() else { return };
                let mut entries: Vec<_> = map.iter().collect();
                entries.sort_by_key(|&(key, _)| key);
                for (key, value) in entries {
                    self.block(name, |printer| {
                        printer.field(&pair.map_entry_key_field(), &key.clone().into());
                        printer.field(&pair.map_entry_value_field(), value);
                    });
                }
            }
            Value::EnumNumber(number) => match kind.as_enum().and_then(|names| names.get_value(*number)) {
                Some(value) => self.line(&format!("{name}: {}", value.name())),
                None => self.line(&format!("{name}: {number}")),
            },
            Value::String(text) => self.line(&format!("{name}: \"{}\"", escape(text.as_bytes()))),
            Value::Bytes(bytes) => self.line(&format!("{name}: \"{}\"", escape(bytes))),
            number => self.line(&format!("{name}: {number}")),
        }
    }
}

fn escape(bytes: &[u8]) -> String {
    let one = |&byte: &u8| match byte {
        b'"' | b'\'' | b'\\' | b'\n' | b'\r' | b'\t' | b' '..=b'~' => byte.escape_ascii().to_string(),
        _ => format!("\\{byte:03o}"),
    };
    bytes.iter().map(one).collect()
}
