//! Prints figures, and remembers the limits that were missed. What cannot be measured panics instead.

use std::process::ExitCode;

pub const MIB: f64 = 1_048_576.0;

#[derive(Default)]
pub struct Verdict {
    subject: String,
    missed: Vec<String>,
}

impl Verdict {
    pub fn begin(&mut self, subject: &str) {
        println!("\n{subject}");
        self.subject = subject.into();
    }

    pub fn note(&self, what: &str, figure: f64, unit: &str) {
        println!("{}", line(what, figure, unit).trim_end());
    }

    pub fn hold(&mut self, what: &str, figure: f64, limit: f64, unit: &str) {
        let is_within = figure <= limit;
        println!("{}limit {limit:<8}{}", line(what, figure, unit), if is_within { "ok" } else { "MISSED" });
        if !is_within {
            self.missed.push(format!("{}: {what}", self.subject));
        }
    }

    pub fn conclude(self) -> ExitCode {
        self.missed.iter().for_each(|what| eprintln!("Missed: {what}"));
        ExitCode::from(u8::from(!self.missed.is_empty()))
    }
}

/// A figure without a unit is a count.
fn line(what: &str, figure: f64, unit: &str) -> String {
    let decimals = if unit.is_empty() { 0 } else { 2 };
    format!("  {what:<32}{figure:>10.decimals$} {unit:<6}")
}
