//! A guest's variables, in the forms that Proxmox can hand over.

use cairn_protocol::desired::{self, Kind};

/// These files are inside a virtual machine. The guest agent makes them readable by anyone, so the image keeps their
/// folder private.
pub const VARIABLES_FILE: &str = "/etc/cairn-guest/variables.env";
pub const BOOTSTRAP_FILE: &str = "/etc/cairn-guest/bootstrap.env";
/// Escaped, this still fits the 64 KiB that Proxmox takes in a request.
const MAX_BYTES: usize = 16 << 10;

/// Why Proxmox could not deliver these variables unchanged. The reason never quotes a value.
pub fn refusal(guest: &desired::Guest) -> Option<String> {
    let mut bytes = 0;
    for (name, value) in guest.variables() {
        bytes += name.len() + value.len() + 1;
        if name.contains(['.', '-']) || name.starts_with(|c: char| c.is_ascii_digit()) {
            return Some(format!("variable {name}: on Proxmox a name has no '.' or '-', and starts with no digit"));
        }
        // A container's configuration is lines of text, which are trimmed.
        let is_changed = value.contains(|c: char| c.is_ascii_control() && c != '\t') || value.trim_end() != value;
        if guest.kind == Kind::Lxc && is_changed {
            return Some(format!("variable {name}: in a container a value is one line, and ends in no space"));
        }
    }
    (bytes > MAX_BYTES).then(|| format!("its variables have {bytes} bytes, and the limit on Proxmox is {MAX_BYTES}"))
}

/// Adds a variable to a container's `env` setting.
pub fn append_to_list(list: &mut String, name: &str, value: &str) {
    *list += &format!("{}{name}={value}", if list.is_empty() { "" } else { "\0" });
}

/// Adds a variable to a file that both systemd and a shell can read.
pub fn append_to_file(file: &mut String, name: &str, value: &str) {
    *file += &format!("{name}=\"");
    for character in value.chars() {
        if matches!(character, '"' | '\\' | '$' | '`') {
            file.push('\\');
        }
        file.push(character);
    }
    *file += "\"\n";
}
