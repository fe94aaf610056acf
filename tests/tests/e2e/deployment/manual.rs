//! The manual says what is so.

use std::fs;
use std::path::{Path, PathBuf};

use millrace_tests::{Lab, have_tool, repository, succeed};

use super::on_own_machine;

/// Each fenced block: what follows its opening fence, and its text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// Whether `line` is `pattern`, in which `...` stands for any text.
fn resembles(line: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("...") else { return line == pattern };
    line.strip_prefix(start)
        .is_some_and(|line| (0..=line.len()).any(|at| line.get(at..).is_some_and(|end| resembles(end, rest))))
}

/// A block with a file's name is saved, `sh` is run, and `console` has lines that the `sh` before it must print.
#[test]
fn the_tutorial_works_as_written() {
    let (Some(lab), true) = (Lab::new(), have_tool("ping") && have_tool("curl")) else { return };
    let page = fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let (mut script, mut expected, mut step) = ("sudo() { \"$@\"; }\n".to_owned(), Vec::new(), 0);
    for (kind, text) in blocks(&page) {
        step += usize::from(kind == "sh");
        match kind {
            "sh" if text.starts_with("sudo millrace run") => {
                script += &format!(
                    "{{ {text}}} > {step}.out &\nuntil grep -qs ^ready {step}.out; do kill -0 $!; sleep 0.1; done\n"
                );
            }
            "sh" => script += &format!("{{ {text}}} > {step}.out\n"),
            "console" => expected.extend(text.lines().map(|line| (step, line))),
            _ => _ = lab.write(kind.split_once(' ').expect("a block names its file").1, text),
        }
    }
    succeed(&mut on_own_machine(&lab, &script));
    assert!(expected.len() >= 5);
    for (step, pattern) in expected {
        let output = fs::read_to_string(lab.path(&format!("{step}.out"))).unwrap();
        assert!(output.lines().any(|line| resembles(line, pattern)), "no line {pattern:?} in:\n{output}");
    }
}

fn pages() -> Vec<PathBuf> {
    fs::read_dir(repository("docs"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
        .collect()
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let anchor_of = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().chars().filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    fs::read_to_string(page).unwrap().lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor)
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = PathBuf::from(repository("README.md"));
    let mut broken = Vec::new();
    for page in pages().iter().chain([&readme]) {
        let text = fs::read_to_string(page).unwrap();
        let prose: String = text.split('`').step_by(2).collect();
        for (link, _) in prose.split("](").skip(1).filter_map(|rest| rest.split_once(')')) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !(link.contains("://") || target.exists() && (anchor.is_empty() || has_heading(&target, anchor))) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    let table = fs::read_to_string(readme).unwrap();
    let unlisted = |page: &PathBuf| !table.contains(&format!("(docs/{})", page.file_name().unwrap().display()));
    broken.extend(pages().into_iter().filter(unlisted).map(|page| format!("README.md lacks {}", page.display())));
    assert_eq!(broken, [""; 0]);
}
