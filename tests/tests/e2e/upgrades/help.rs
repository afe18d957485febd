//! Every command and option that a release's help named is still there.

use std::{collections::BTreeSet, fs};

use cairn_tests::{Process, command};

const PROMPT: &str = "$ ";

fn help_of(line: &str) -> String {
    let mut words = line.split(' ');
    Process::run(command(words.next().unwrap()).args(words).arg("--help")).succeeded()
}

/// The help of this command and of all below it, each under a line that names it.
pub fn tree(line: &str) -> String {
    let help = help_of(line);
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let below = names.filter(|name| !["", "help"].contains(name)).map(|name| tree(&format!("{line} {name}")));
    format!("{PROMPT}{line}\n{help}\n{}", String::from_iter(below))
}

/// Options, environment variables, and the agent's commands, which share one page.
fn names(help: &str) -> BTreeSet<&str> {
    let words = help.split(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_');
    let options = words.filter(|word| word.starts_with('-') || word.starts_with("CAIRN_"));
    let commands = help.lines().filter_map(|line| line.strip_prefix("  cairn-agent ")?.split(' ').next());
    options.chain(commands).filter(|word| word.contains(char::is_alphabetic)).collect()
}

#[test]
fn every_command_keeps_its_options() {
    for baseline in super::baselines() {
        let text = format!("\n{}", fs::read_to_string(baseline.join("help.txt")).unwrap());
        let pages = Vec::from_iter(text.split(&format!("\n{PROMPT}")).filter_map(|page| page.split_once('\n')));
        assert!(pages.len() > 100);
        for (line, then) in pages {
            let now = help_of(line);
            let lost = &names(then) - &names(&now);
            assert!(lost.is_empty(), "{line} has lost {lost:?}");
        }
    }
}
