//! Macros, conditionals, includes and device configs.

use std::fs;

use super::*;
use crate::rig::refused;
use crate::{Compiled, Input, compile};

/// The tokens with a blank between each two, or the errors.
fn expand(text: &str) -> String {
    let mut sources = SourceMap::default();
    let mut reporter = Reporter::default();
    match preprocess("test", text, &Options::default(), &mut sources, &mut reporter) {
        Ok(output) => output.tokens.iter().map(|token| &*token.text).collect::<Vec<_>>().join(" ").trim().into(),
        Err(error) => {
            reporter.push(error);
            reporter.finish(&sources).to_string()
        }
    }
}

#[test]
fn macros_expand_as_in_c() {
    for (text, expected) in [
        ("#define A B + 1\n#define B A\nA", "A + 1"),
        ("#define F(x, y) y x\nF((a, b), F(1, 2)) F", "2 1 ( a , b ) F"),
        ("#define F(x) [x]\n#define G F\nG\n(1)", "[ 1 ]"),
        ("#define F (x)\nF", "( x )"),
        ("#define N 8\n#define J(a, b) a##b\n#define K(a, b) J(a, b)\nJ(N, w1) K(N, w1) J(, x) J(y, )", "Nw1 8w1 x y"),
        ("#define S(x) #x\nS(a  \"b\"+c)", r#""a \"b\"+c""#),
        ("#define V(f, ...) f(0, ## __VA_ARGS__)\nV(a) V(b, 1, 2)", "a ( 0 ) b ( 0 , 1 , 2 )"),
        ("#define L a \\\n b // c\nL\n#undef L\nL __LINE__ \"L\"", "a b L 5 \"L\""),
    ] {
        assert_eq!(expand(text), expected);
    }
}

#[test]
fn conditionals_pick_one_branch() {
    let text = "#define N 3\n#if N > 5 && 1 / 0\na\n#elif defined(N) && !defined M && (N << 2) == 0xc\nb
        #ifdef M\n don't \" #\n #bogus\n#else\nc\n#endif\n#elif 1\nd\n#else\ne\n#endif";
    assert_eq!(expand(text), "b c");
}

#[test]
fn mistakes_are_named_with_their_place() {
    for (text, message) in [
        ("\n#if 1\n", "no `#endif`"),
        ("\n#else\n", "belongs to no `#if`"),
        ("\n#if 1 +\n#endif", "expected a value"),
        ("\n#defin A", "did you mean `define`?"),
        ("\n#error no way", "no way"),
        ("#define F(a) a\nF(1, 2)", "takes 1 arguments, but is given 2"),
        ("#define F(a) a\nF(1", "never closed"),
        ("\n/* open", "never ends"),
        ("\nlog(\"open);\n", "this string never ends"),
        ("\n#include \"other.p4\"", "only the built-in files"),
    ] {
        let said = expand(text);
        assert!(said.contains(message) && said.contains("test:2:"), "{said}");
    }
}

#[test]
fn explosions_are_refused() {
    let doubling: String = (1..60).map(|n| format!("#define A{n} A{0} A{0}\n", n - 1)).collect();
    assert!(expand(&format!("#define A0\n{doubling}A59")).contains("expands past the limit"));
    let pasting = format!("#define J(a) a##a\n#define D(a) J(a)\n{}x{}", "D(".repeat(60), ")".repeat(60));
    assert!(expand(&pasting).contains("not one valid token"));
    refused(&format!("#if {}", "(".repeat(50_000)), &["nests more than"]);
    let renamed = |length: usize| format!("#line 1 \"{}\"\n", "n".repeat(length));
    assert!(expand(&renamed(5000)).contains("file name is longer"));
    assert!(expand(&(renamed(4000) + &"__FILE__ ".repeat(10_000))).contains("expands past the limit"));
    assert!(expand(&"\\\"\n".repeat(500_000)).contains("this string never ends"));
}

const ROUTER: &str = include_str!("../../../examples/router.p4");
const HEADERS: &str = include_str!("../../../examples/headers.p4");

/// Compiles the first of these files from a folder of their own, which has `lib` on the include path.
fn compile_files(files: &[(&str, &[u8])], defines: &[&str]) -> std::result::Result<Compiled, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("lib")).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let options = Options {
        include_dirs: vec![folder.path().join("lib")],
        defines: defines.iter().map(ToString::to_string).collect(),
        host_includes: true,
        ..Options::default()
    };
    let name = folder.path().join(files[0].0);
    compile(Input { name: name.to_str().unwrap(), bytes: files[0].1 }, &options).map_err(|errors| errors.to_string())
}

#[test]
fn an_error_in_an_included_file_or_a_macro_has_its_true_place() {
    let files =
        [("a.p4", &b"#include <b.p4>\n\nconst bit c = BAD;"[..]), ("lib/b.p4", b"#define BAD x\n\n const bit b = y;")];
    let said = compile_files(&files, &[]).unwrap_err();
    assert!(said.contains("b.p4:3:16") && said.contains("a.p4:3:15"), "{said}");
}

#[test]
fn files_that_include_each_other_need_a_guard() {
    let cycle = |second: &[u8]| compile_files(&[("a.p4", b"#include \"b.p4\""), ("b.p4", second)], &[]).unwrap_err();
    assert!(cycle(b"#include \"a.p4\"").contains("includes nest more than 64 deep"));
    assert!(cycle(b"#pragma once\n#include \"a.p4\"").contains("no `main`"));
}

#[test]
fn a_device_config_stands_alone_and_keeps_definitions_and_positions() {
    let main = format!("#if SIZE != 7\n#include \"missing.p4\"\n#endif\n{ROUTER}");
    let first =
        compile_files(&[("a.p4", main.as_bytes()), ("lib/headers.p4", HEADERS.as_bytes())], &["SIZE=7"]).unwrap();
    let wrapped = [
        &[0x08, 1, 0x1a, first.device_config.len() as u8 | 0x80, (first.device_config.len() >> 7) as u8],
        &first.device_config[..],
    ]
    .concat();
    for bytes in [&first.device_config, &wrapped] {
        let second = compile(Input { name: "device config", bytes }, &Options::default()).unwrap();
        assert_eq!(format!("{:?}", second.program), format!("{:?}", first.program));
        assert_eq!(second.device_config, first.device_config);
    }
}

#[test]
fn any_encoding_compiles_like_the_clean_file() {
    let code = |main: &[u8]| {
        let compiled = compile_files(&[("a.p4", main), ("headers.p4", HEADERS.replace('\n', "\r\n").as_bytes())], &[]);
        format!("{:?}", compiled.unwrap().program.blocks)
    };
    let windows = [b"\xef\xbb\xbf/* caf\xe9 */", ROUTER.replace('\n', "\r\n").as_bytes()].concat();
    assert_eq!(code(&windows), code(ROUTER.as_bytes()));
}
