//! `cairn-sign` on a pseudo-terminal.

use std::{
    fs,
    io::{PipeWriter, Write},
    path::PathBuf,
};

use cairn_tests::{Finished, Process, Terminal, command, eventually};

pub struct Screen {
    process: Process,
    keyboard: PipeWriter,
    /// Holds the name of the terminal's device.
    device: PathBuf,
    read: usize,
}

impl Screen {
    pub fn open(terminal: &Terminal, arguments: &str) -> Self {
        let (input, keyboard) = std::io::pipe().unwrap();
        let mut script = terminal.program_line("script --quiet --return --flush /dev/null --command");
        let process = Process::start(script.arg(format!("tty > device; cairn-sign {arguments}")).stdin(input));
        Self { process, keyboard, device: terminal.path("device"), read: 0 }
    }

    pub fn answer(&mut self, prompt: &str, answer: &str) {
        self.wait_for(prompt);
        self.keyboard.write_all(format!("{answer}\n").as_bytes()).unwrap();
    }

    /// Types only once the terminal has stopped echoing.
    pub fn answer_in_secret(&mut self, prompt: &str, answer: &str) {
        self.wait_for(prompt);
        let device = fs::read_to_string(&self.device).unwrap();
        eventually("the echo to be off", || {
            Process::run(command("stty").args(["-aF", device.trim()])).succeeded().contains(" -echo ").then_some(())
        });
        self.answer("", answer);
    }

    pub fn wait_for(&mut self, text: &str) {
        self.read += eventually(text, || {
            let (is_running, shown) = (self.process.is_running(), self.process.stdout());
            let end = shown[self.read..].find(text).map(|at| at + text.len());
            assert!(is_running || end.is_some(), "it ended without showing {text:?}:\n{shown}");
            end
        });
    }

    pub fn finish(self) -> Finished {
        self.process.wait()
    }
}
