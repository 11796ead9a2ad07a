//! The architecture's rules, checked on the text of `src/`. Comments and test code are exempt.
//!
//! An import is a `use` line, or a path in the code that starts with `crate::` or `super::`. It is
//! followed through re-exports to the file that defines the item. A `mod` line imports nothing.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;

/// Flags of other programs, which a message may suggest.
const FOREIGN_FLAGS: [&str; 1] = ["--data-binary"];

/// A path such as `crate::rows::Batch`, split at each `::`. A module's has no `crate`.
type Names = Vec<String>;

/// The length of the comment, literal, word or sign at the start of `text`.
fn token_length(text: &str) -> usize {
    let through = |end: &str, from: usize| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
    let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    let hashes = text[word..].bytes().take_while(|&byte| byte == b'#').count();
    if matches!(&text[..word], "r" | "br") && text[word + hashes..].starts_with('"') {
        return through(&format!("\"{}", "#".repeat(hashes)), word + hashes + 1);
    }
    match text.chars().take(3).collect::<Vec<_>>()[..] {
        ['/', '/', ..] => through("\n", 2),
        ['/', '*', ..] => through("*/", 2),
        ['\'', '\\', ..] => through("'", 3),
        ['\'', letter, '\''] => letter.len_utf8() + 2,
        [':', ':', ..] => 2,
        ['"', ..] => {
            let mut end = 1;
            while text.as_bytes()[end] != b'"' {
                end += if text.as_bytes()[end] == b'\\' { 2 } else { 1 };
            }
            end + 1
        }
        [sign, ..] if word == 0 => sign.len_utf8(),
        _ => word,
    }
}

/// The length of the item or statement at the start of `tokens`, with its attributes.
fn item_length(tokens: &[&str]) -> usize {
    let mut depth = 0;
    for (at, &token) in tokens.iter().enumerate() {
        match token {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" if depth == 0 => return at,
            ")" | "]" | "}" => depth -= 1,
            _ => {}
        }
        if depth == 0 && matches!(token, ";" | "}") {
            return at + 1;
        }
    }
    tokens.len()
}

/// The tokens of a file, without its comments and the items that only tests compile.
fn product_tokens(mut text: &str) -> Vec<&str> {
    let mut all = Vec::new();
    while !text.is_empty() {
        let (token, rest) = text.split_at(token_length(text));
        if !token.trim().is_empty() && !token.starts_with("//") && !token.starts_with("/*") {
            all.push(token);
        }
        text = rest;
    }
    let mut kept = Vec::new();
    let mut rest = &all[..];
    while let [token, after @ ..] = rest {
        let mut attribute = rest.iter().take_while(|&&token| token != "]" && token != "not");
        if rest.starts_with(&["#", "[", "cfg", "("]) && attribute.any(|&token| token == "test") {
            rest = &rest[item_length(rest)..];
        } else {
            kept.push(*token);
            rest = after;
        }
    }
    kept
}

/// Reads a path or a tree such as `a::{b, c as d}`. Adds each path, with the name that it binds.
fn read_paths(tokens: &mut &[&str], mut path: Names, found: &mut Vec<(String, Names)>) {
    while let [name, "::", rest @ ..] = *tokens {
        path.push(name.to_string());
        *tokens = rest;
    }
    let last = *tokens.split_off_first().unwrap();
    if last == "{" {
        while tokens[0] != "}" {
            read_paths(tokens, path.clone(), found);
            *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
        }
        *tokens = &tokens[1..];
        return;
    }
    if last != "self" {
        path.push(last.to_owned());
    }
    let mut name = path.last().unwrap().clone();
    if let ["as", alias, rest @ ..] = *tokens {
        name = alias.to_string();
        *tokens = rest;
    }
    found.push((name, path));
}

#[derive(Default)]
struct File {
    name: String,
    tokens: Vec<String>,
    /// What its `use` lines bind, the public ones included.
    bindings: Vec<(String, Names)>,
    imports: Vec<Names>,
    re_exports: Vec<Names>,
}

impl File {
    fn parse(name: &str, text: &str) -> Self {
        let tokens = product_tokens(text);
        let mut file = Self { name: name.to_owned(), ..Self::default() };
        file.tokens = tokens.iter().map(|token| token.to_string()).collect();
        let mut rest = &tokens[..];
        // How many tokens follow the latest `mod name { ... }`, inside which `super` is this file.
        let mut after_inner_module = usize::MAX;
        while !rest.is_empty() {
            let (list, keywords) = match rest {
                ["pub", "use", ..] => (&mut file.re_exports, 2),
                ["pub", "(", _, ")", "use", ..] => (&mut file.re_exports, 5),
                ["use", next, ..] if *next != "<" => (&mut file.imports, 1),
                ["crate" | "super", "::", ..] => (&mut file.imports, 0),
                _ => {
                    if let ["mod", _, "{", ..] = rest {
                        after_inner_module = rest.len() - item_length(rest);
                    }
                    rest = &rest[1..];
                    continue;
                }
            };
            let mut found = Vec::new();
            rest = &rest[keywords..];
            read_paths(&mut rest, Names::new(), &mut found);
            for (name, mut path) in found {
                if rest.len() > after_inner_module && path[0] == "super" {
                    path[0] = "self".to_owned();
                } else if keywords > 0 {
                    file.bindings.push((name, path.clone()));
                }
                list.push(path);
            }
        }
        file
    }

    /// The names that follow one of these keywords, in order.
    fn declared(&self, keywords: &[&str]) -> Vec<&String> {
        self.tokens.windows(2).filter(|pair| keywords.contains(&&*pair[0])).map(|pair| &pair[1]).collect()
    }
}

/// The files of a crate, by the paths of their modules.
struct Tree(BTreeMap<Names, File>);

impl Tree {
    /// Takes each file's path under `src/`, and its text.
    fn new(files: &[(impl AsRef<str>, impl AsRef<str>)]) -> Self {
        let mut tree = BTreeMap::new();
        for (name, text) in files {
            let parts = name.as_ref().trim_end_matches(".rs").split('/');
            let module: Names = parts.filter(|part| !["lib", "mod"].contains(part)).map(str::to_owned).collect();
            if !module.iter().any(|part| ["tests", "testing", "fuzz"].contains(&part.as_str())) {
                tree.insert(module, File::parse(name.as_ref(), text.as_ref()));
            }
        }
        Self(tree)
    }

    fn of_this_crate() -> Self {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let mut files = Vec::new();
        let mut waiting = vec![source.clone()];
        while let Some(path) = waiting.pop() {
            if path.is_dir() {
                waiting.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            } else if path.extension().is_some_and(|ending| ending == "rs") {
                let name = path.strip_prefix(&source).unwrap().display().to_string();
                files.push((name, std::fs::read_to_string(path).unwrap()));
            }
        }
        Self::new(&files)
    }

    /// The module that defines what `path` names inside `module`. What another crate defines counts
    /// as defined where it was brought in.
    fn resolve(&self, module: &[String], path: &[String]) -> Names {
        let [first, rest @ ..] = path else { return module.to_vec() };
        match first.as_str() {
            "crate" => return self.resolve(&[], rest),
            "super" => return self.resolve(&module[..module.len().saturating_sub(1)], rest),
            "self" => return self.resolve(module, rest),
            _ => {}
        }
        let child = [module, &path[..1]].concat();
        let is_child = self.0.contains_key(&child);
        if is_child && !rest.is_empty() {
            return self.resolve(&child, rest);
        }
        let bindings = &self.0[module].bindings;
        // `use name::name` leads nowhere new, unless the first is a child module.
        let leads_on = |target: &Names| target[0] != *first || (is_child && target.len() > 1);
        if let Some((_, target)) = bindings.iter().find(|(name, target)| name == first && leads_on(target)) {
            return self.resolve(module, &[target, rest].concat());
        }
        if is_child {
            return child;
        }
        let items = ["struct", "enum", "trait", "type", "fn", "const", "static"];
        let children = bindings.iter().filter(|(name, _)| name == "*").map(|(_, glob)| {
            let names = glob.iter().filter(|name| !["self", "*"].contains(&name.as_str()));
            module.iter().chain(names).cloned().collect::<Names>()
        });
        let mut defining =
            children.filter(|child| self.0.get(child).is_some_and(|file| file.declared(&items).contains(&first)));
        defining.next().unwrap_or(module.to_vec())
    }

    /// Imports from a top-level module that `lib.rs` declares later than the importer.
    fn imports_from_later_modules(&self) -> BTreeSet<String> {
        let order = self.0[&Names::new()].declared(&["mod"]);
        let rank = |module: &[String]| order.iter().position(|&name| Some(name) == module.first());
        let mut faults = BTreeSet::new();
        for (module, file) in &self.0 {
            let Some(own) = rank(module) else { continue };
            for path in file.imports.iter().chain(&file.re_exports) {
                let named = if path[0] == "crate" { rank(&path[1..]) } else { None };
                if named.max(rank(&self.resolve(module, path))) > Some(own) {
                    faults.insert(format!("{} imports {}", file.name, path.join("::")));
                }
            }
        }
        faults
    }

    /// For each file that lies on a circle of imports, the shortest such circle.
    fn circles(&self) -> BTreeSet<String> {
        let mut imported: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for (module, file) in &self.0 {
            let others = file.imports.iter().map(|path| self.0[&self.resolve(module, path)].name.as_str());
            imported.insert(&file.name, others.filter(|&other| other != file.name).collect());
        }
        let mut circles = BTreeSet::new();
        for &start in imported.keys() {
            let mut seen = BTreeSet::new();
            let mut trails = VecDeque::from([vec![start]]);
            while let Some(mut trail) = trails.pop_front() {
                let next = &imported[trail[trail.len() - 1]];
                if next.contains(start) {
                    let least = (0..trail.len()).min_by_key(|&at| trail[at]).unwrap();
                    trail.rotate_left(least);
                    circles.insert(format!("{} -> {}", trail.join(" -> "), trail[0]));
                    break;
                }
                trails
                    .extend(next.iter().filter(|&&file| seen.insert(file)).map(|&file| [&trail[..], &[file]].concat()));
            }
        }
        circles
    }

    /// Where code outside `cli/` names clap, or has a flag in a string.
    fn leaks_of_the_command_line(&self) -> BTreeSet<String> {
        let mut faults = BTreeSet::new();
        for file in self.0.values().filter(|file| !file.name.starts_with("cli/")) {
            for token in &file.tokens {
                if token == "clap" || token.starts_with("clap_") {
                    faults.insert(format!("{} names clap", file.name));
                }
                for word in token.split(|c: char| !c.is_alphanumeric() && !"-{}".contains(c)) {
                    let name = word.strip_prefix("--").unwrap_or_default();
                    if name.starts_with(|c: char| c.is_lowercase() || c == '{') && !FOREIGN_FLAGS.contains(&word) {
                        faults.insert(format!("{} spells {word}", file.name));
                    }
                }
            }
        }
        faults
    }
}

#[track_caller]
fn assert_none(faults: BTreeSet<String>) {
    assert!(faults.is_empty(), "\n{}", Vec::from_iter(faults).join("\n"));
}

#[test]
fn a_module_imports_only_from_those_declared_before_it() {
    assert_none(Tree::of_this_crate().imports_from_later_modules());
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_none(Tree::of_this_crate().circles());
}

#[test]
fn only_cli_names_clap_or_spells_a_flag() {
    assert_none(Tree::of_this_crate().leaks_of_the_command_line());
}

#[test]
fn the_checks_find_the_faults_of_a_made_up_tree_and_no_others() {
    let tree = Tree::new(&[
        ("lib.rs", "mod low; pub mod high; mod cli; pub use high::High;"),
        ("low/mod.rs", "mod a; #[cfg(test)] mod tests; mod b; mod c; pub use a::A; pub(crate) use b::*; use c::f;"),
        ("low/a.rs", "use super::{c::{self}, B as Other}; pub struct A; // crate::High, clap, --comment"),
        ("low/b.rs", "pub struct B(char = '\"', super::A); #[cfg(test)] mod tests { use crate::High; }"),
        ("low/c.rs", "fn f<'a>() -> crate::High { \"--l2 crate::cli\" } mod inner { use super::*; }"),
        ("low/tests.rs", "use crate::cli::run; use clap::Arg;"),
        ("high.rs", "pub struct High(clap::Arg);"),
        ("cli/mod.rs", "use {clap::Arg, crate::low::A}; pub fn run() { r#\"\"--l2\"#; }"),
    ]);
    assert_eq!(Vec::from_iter(tree.imports_from_later_modules()), ["low/c.rs imports crate::High"]);
    assert_eq!(Vec::from_iter(tree.circles()), ["low/a.rs -> low/b.rs -> low/a.rs"]);
    assert_eq!(Vec::from_iter(tree.leaks_of_the_command_line()), ["high.rs names clap", "low/c.rs spells --l2"]);
}
