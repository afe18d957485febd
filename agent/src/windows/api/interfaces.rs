//! The network interfaces and their 64-bit counters.

use std::{io, ptr::null_mut};

use windows_sys::Win32::NetworkManagement::{
    IpHelper::{FreeMibTable, GetIfTable2, MIB_IF_ROW2},
    Ndis::{IfOperStatusNotPresent, IfOperStatusUp},
};

use super::{narrow, without_error};
use crate::windows::readings::Adapter;

const HARDWARE: u8 = 1;
const FILTER: u8 = 2;

pub fn list() -> io::Result<Vec<Adapter>> {
    let mut table = null_mut();
    // SAFETY: after a success the table has as many rows as it says, and they are copied before it is freed.
    unsafe {
        without_error(GetIfTable2(&mut table))?;
        let rows = std::slice::from_raw_parts((&raw const (*table).Table).cast(), (*table).NumEntries as usize);
        let adapters = rows.iter().map(adapter).collect();
        FreeMibTable(table.cast());
        Ok(adapters)
    }
}

fn adapter(row: &MIB_IF_ROW2) -> Adapter {
    let flags = row.InterfaceAndOperStatusFlags._bitfield;
    Adapter {
        name: narrow(&row.Alias),
        is_hardware: flags & HARDWARE != 0,
        is_filter: flags & FILTER != 0,
        is_present: row.OperStatus != IfOperStatusNotPresent,
        is_up: row.OperStatus == IfOperStatusUp,
        bytes: [row.InOctets, row.OutOctets],
    }
}
