//! How the copies of Jungle in one process find each other.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::AtomicPtr;

// An ELF note leads to this object's anchor, so that another copy of Jungle finds it even in an
// executable that exports no symbols. The note's name and layout must never change.
std::arch::global_asm!(
    ".pushsection .note.jungle, \"a\", \"note\"",
    ".balign 4",
    ".long 7, 4, 1",
    ".asciz \"Jungle\"",
    ".balign 4",
    ".long jungle_stm_anchor - .",
    ".popsection",
    ".pushsection .bss.jungle_stm_anchor, \"aw\", \"nobits\"",
    ".balign 8",
    ".globl jungle_stm_anchor",
    ".hidden jungle_stm_anchor",
    "jungle_stm_anchor: .zero 8",
    ".popsection",
);

unsafe extern "C" {
    safe static jungle_stm_anchor: AtomicPtr<c_void>;
}

/// The anchor of the first copy of Jungle in this process, which all copies agree on. That copy
/// and this one stay loaded from now on.
pub fn first_anchor() -> &'static AtomicPtr<c_void> {
    let mut first = ptr::from_ref(&jungle_stm_anchor);
    // SAFETY: the callback gets the pointer to `first` that it expects.
    unsafe { libc::dl_iterate_phdr(Some(find_anchor), (&raw mut first).cast()) };
    keep_loaded(first.cast());
    keep_loaded(ptr::from_ref(&jungle_stm_anchor).cast());
    // SAFETY: the anchor lies in an object that stays loaded.
    unsafe { &*first }
}

unsafe extern "C" fn find_anchor(
    object: *mut libc::dl_phdr_info,
    _: usize,
    found: *mut c_void,
) -> c_int {
    const HEADER: [u32; 5] = [
        7,
        4,
        1,
        u32::from_ne_bytes(*b"Jung"),
        u32::from_ne_bytes(*b"le\0\0"),
    ];
    // SAFETY: the loader describes a mapped object, whose note segments are readable words.
    unsafe {
        let object = &*object;
        let segments = std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into());
        for segment in segments
            .iter()
            .filter(|segment| segment.p_type == libc::PT_NOTE && segment.p_align >= 4)
        {
            let start = ptr::with_exposed_provenance::<u32>(
                object.dlpi_addr.wrapping_add(segment.p_vaddr) as usize,
            );
            let words = std::slice::from_raw_parts(start, segment.p_memsz as usize / 4);
            if let Some(note) = words.windows(6).find(|note| note[..5] == HEADER) {
                let anchor = ptr::from_ref(&note[5])
                    .addr()
                    .wrapping_add_signed(note[5] as i32 as isize);
                found
                    .cast::<*const c_void>()
                    .write(ptr::with_exposed_provenance(anchor));
                return 1;
            }
        }
    }
    0
}

/// Makes `dlclose` leave the shared object that holds this address in place.
fn keep_loaded(address: *const c_void) {
    // SAFETY: `dladdr` fills in the structure, and `RTLD_NOLOAD` loads and runs nothing.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        if libc::dladdr(address, &mut info) != 0 && libc::dlopen(info.dli_fname, flags).is_null() {
            // The executable itself, which stays anyway.
            libc::dlerror();
        }
    }
}
