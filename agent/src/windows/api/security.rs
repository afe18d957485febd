//! Owners, access lists and privileges. An access list is given in SDDL: see [`crate::windows::rights`].

use std::{
    ffi::c_void,
    fs::File,
    io,
    os::windows::io::{FromRawHandle, OwnedHandle},
    path::Path,
    ptr::{null, null_mut},
};

use windows_service::service::Service;
use windows_sys::Win32::{
    Foundation::{GENERIC_WRITE, INVALID_HANDLE_VALUE},
    Security::{
        Authorization::{
            ConvertSidToStringSidW, ConvertStringSecurityDescriptorToSecurityDescriptorW, ConvertStringSidToSidW,
            GetNamedSecurityInfoW, SDDL_REVISION_1, SE_FILE_OBJECT, SetNamedSecurityInfoW,
        },
        CheckTokenMembership, DACL_SECURITY_INFORMATION, GetSecurityDescriptorDacl, GetTokenInformation,
        OWNER_SECURITY_INFORMATION, PROTECTED_DACL_SECURITY_INFORMATION, PSID, SECURITY_ATTRIBUTES, TOKEN_QUERY,
        TOKEN_USER, TokenUser,
    },
    Storage::FileSystem::{
        CREATE_NEW, CreateDirectoryW, CreateFileW, FILE_ATTRIBUTE_NORMAL, MOVEFILE_DELAY_UNTIL_REBOOT, MoveFileExW,
    },
    System::{
        Services::{ChangeServiceConfig2W, SERVICE_CONFIG_REQUIRED_PRIVILEGES_INFO, SERVICE_REQUIRED_PRIVILEGES_INFOW},
        Threading::{GetCurrentProcess, OpenProcessToken},
    },
};

use super::{Local, succeeded, wide, without_error};

struct Descriptor(Local<c_void>);

impl Descriptor {
    fn parse(sddl: &str) -> io::Result<Self> {
        let (text, mut parsed) = (wide(sddl), Local::empty());
        // SAFETY: the text ends in a zero, and `Local` frees the answer.
        succeeded(unsafe {
            ConvertStringSecurityDescriptorToSecurityDescriptorW(
                text.as_ptr(),
                SDDL_REVISION_1,
                &mut parsed.0,
                null_mut(),
            )
        })?;
        Ok(Self(parsed))
    }

    /// Valid for as long as `self`.
    fn attributes(&self) -> SECURITY_ATTRIBUTES {
        let size = size_of::<SECURITY_ATTRIBUTES>() as u32;
        SECURITY_ATTRIBUTES { nLength: size, lpSecurityDescriptor: self.0.0, bInheritHandle: 0 }
    }
}

/// The list is there from the start. If it were set afterwards, a handle opened in between would outlast it.
pub fn create_file(path: &Path, sddl: &str) -> io::Result<File> {
    let (path, descriptor) = (wide(path), Descriptor::parse(sddl)?);
    let attributes = descriptor.attributes();
    // SAFETY: the path ends in a zero, the descriptor outlives the call, and a valid handle is ours alone.
    unsafe {
        match CreateFileW(path.as_ptr(), GENERIC_WRITE, 0, &attributes, CREATE_NEW, FILE_ATTRIBUTE_NORMAL, null_mut()) {
            INVALID_HANDLE_VALUE => Err(io::Error::last_os_error()),
            handle => Ok(OwnedHandle::from_raw_handle(handle).into()),
        }
    }
}

/// Each folder that is missing gets the list. Those that exist are left as they are.
pub fn create_folders(path: &Path, sddl: &str) -> io::Result<()> {
    let descriptor = Descriptor::parse(sddl)?;
    let missing: Vec<_> = path.ancestors().take_while(|it| !it.as_os_str().is_empty() && !it.is_dir()).collect();
    missing.into_iter().rev().try_for_each(|folder| {
        // SAFETY: the path ends in a zero, and the descriptor outlives the call.
        let made = succeeded(unsafe { CreateDirectoryW(wide(folder).as_ptr(), &descriptor.attributes()) });
        made.or_else(|error| if folder.is_dir() { Ok(()) } else { Err(error) })
    })
}

/// Replaces the list, and cuts off what was inherited. Whatever lies below inherits the new one.
pub fn set_access(path: &Path, sddl: &str) -> io::Result<()> {
    let (path, descriptor) = (wide(path), Descriptor::parse(sddl)?);
    let (mut is_present, mut list, mut is_default) = (0, null_mut(), 0);
    let parts = DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION;
    // SAFETY: the path ends in a zero, and `list` points into the descriptor, which outlives both calls.
    unsafe {
        succeeded(GetSecurityDescriptorDacl(descriptor.0.0, &mut is_present, &mut list, &mut is_default))?;
        without_error(SetNamedSecurityInfoW(path.as_ptr(), SE_FILE_OBJECT, parts, null_mut(), null_mut(), list, null()))
    }
}

/// As a SID, such as `S-1-5-18`.
pub fn owner(path: &Path) -> io::Result<String> {
    let (path, mut owner, mut descriptor) = (wide(path), null_mut(), Local::empty());
    // SAFETY: the path ends in a zero, and `owner` points into the descriptor, which outlives its use.
    unsafe {
        without_error(GetNamedSecurityInfoW(
            path.as_ptr(),
            SE_FILE_OBJECT,
            OWNER_SECURITY_INFORMATION,
            &mut owner,
            null_mut(),
            null_mut(),
            null_mut(),
            &mut descriptor.0,
        ))?;
        sid_text(owner)
    }
}

/// The SID of whoever runs this process.
pub fn user() -> io::Result<String> {
    // Room for the longest SID, in words for their alignment.
    let (mut token, mut answer, mut bytes) = (null_mut(), [0u64; 16], 0);
    // SAFETY: the handle is ours alone, the size is the buffer's, and the SID that it points to lies within it.
    unsafe {
        succeeded(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token))?;
        let _closed_on_return = OwnedHandle::from_raw_handle(token);
        let (size, answer) = (size_of_val(&answer) as u32, answer.as_mut_ptr());
        succeeded(GetTokenInformation(token, TokenUser, answer.cast(), size, &mut bytes))?;
        sid_text((*answer.cast::<TOKEN_USER>()).User.Sid)
    }
}

/// # Safety
/// `sid` must be null, which is an error, or point to a SID.
unsafe fn sid_text(sid: PSID) -> io::Result<String> {
    let mut text = Local::empty();
    // SAFETY: the system ends the text with a zero.
    unsafe {
        succeeded(ConvertSidToStringSidW(sid, &mut text.0))?;
        let units: Vec<u16> = (0..).map(|index| *text.0.add(index)).take_while(|&unit| unit != 0).collect();
        Ok(String::from_utf16_lossy(&units))
    }
}

/// Whether this process is in that group. Administrators counts only once it is elevated.
pub fn acts_as(sid: &str) -> bool {
    let (text, mut sid, mut is_member) = (wide(sid), Local::empty(), 0);
    // SAFETY: the text ends in a zero, and the SID is used only once it has been made.
    unsafe {
        ConvertStringSidToSidW(text.as_ptr(), &mut sid.0) != 0
            && CheckTokenMembership(null_mut(), sid.0, &mut is_member) != 0
            && is_member != 0
    }
}

/// Leaves the service only the privilege that every process has. Its account's others include impersonation.
pub fn drop_privileges(service: &Service) -> io::Result<()> {
    let mut list = wide("SeChangeNotifyPrivilege\0");
    let wanted = SERVICE_REQUIRED_PRIVILEGES_INFOW { pmszRequiredPrivileges: list.as_mut_ptr() };
    // SAFETY: the handle is open, the structure is the one for this level, and the list ends in two zeros.
    succeeded(unsafe {
        ChangeServiceConfig2W(service.raw_handle(), SERVICE_CONFIG_REQUIRED_PRIVILEGES_INFO, (&raw const wanted).cast())
    })
}

/// For a program that is running, or a folder that will be empty by then.
pub fn delete_at_boot(path: &Path) -> io::Result<()> {
    // SAFETY: the path ends in a zero, and a null target means deletion.
    succeeded(unsafe { MoveFileExW(wide(path).as_ptr(), null(), MOVEFILE_DELAY_UNTIL_REBOOT) })
}
