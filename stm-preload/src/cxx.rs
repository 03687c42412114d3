//! The functions of the C++ runtime, which only C++ programs have.

use crate::report;
use std::arch::global_asm;
use std::ffi::{CStr, c_void};
use std::mem;
use std::sync::OnceLock;

macro_rules! functions {
    ($($variant:ident = $name:literal,)+) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        #[repr(u32)]
        pub enum Function {
            $($variant,)+
        }

        const NAMES: &[&str] = &[$(concat!($name, "\0"),)+];

        // Weak references also make the linker export a C++ runtime that is linked statically.
        global_asm!(
            ".pushsection .data.rel.ro.jungle_preload_cxx, \"aw\"",
            ".balign 8",
            ".globl jungle_preload_cxx",
            ".hidden jungle_preload_cxx",
            "jungle_preload_cxx:",
            $(concat!(".weak ", $name), concat!(".quad ", $name),)+
            ".popsection",
        );
    };
}

functions! {
    New = "_Znwm",
    NewNothrow = "_ZnwmRKSt9nothrow_t",
    NewArray = "_Znam",
    NewArrayNothrow = "_ZnamRKSt9nothrow_t",
    Delete = "_ZdlPv",
    DeleteSized = "_ZdlPvm",
    DeleteNothrow = "_ZdlPvRKSt9nothrow_t",
    DeleteArray = "_ZdaPv",
    DeleteArrayNothrow = "_ZdaPvRKSt9nothrow_t",
    AllocateException = "__cxa_allocate_exception",
    FreeException = "__cxa_free_exception",
    Throw = "__cxa_throw",
    BeginCatch = "__cxa_begin_catch",
    EndCatch = "__cxa_end_catch",
    GetGlobals = "__cxa_get_globals",
}

unsafe extern "C" {
    /// The address of each function when this library was loaded, or 0.
    safe static jungle_preload_cxx: [usize; NAMES.len()];
}

impl Function {
    /// Whether the function was there when this library was loaded.
    pub fn is_linked(self) -> bool {
        jungle_preload_cxx[self as usize] != 0
    }

    /// The function's address. The assembly calls this too.
    pub extern "C" fn address(self) -> usize {
        static LOADED_LATER: [OnceLock<usize>; NAMES.len()] =
            [const { OnceLock::new() }; NAMES.len()];
        match jungle_preload_cxx[self as usize] {
            0 => remember(&LOADED_LATER[self as usize], || self.look_up()),
            address => address,
        }
    }

    /// The function as a pointer of type `F`, which must match its signature.
    pub unsafe fn get<F: Copy>(self) -> F {
        // SAFETY: the caller's promise.
        unsafe { mem::transmute_copy(&self.address()) }
    }

    /// A C program may have loaded a C++ library since it started.
    #[cold]
    fn look_up(self) -> usize {
        let name = NAMES[self as usize];
        // SAFETY: the names end in a zero byte. `RTLD_NOLOAD` loads nothing, and the handle is kept.
        let address = unsafe {
            let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD;
            // Null, for no such library, is also the handle that searches the whole program.
            let library = libc::dlopen(c"libstdc++.so.6".as_ptr(), flags);
            libc::dlsym(library, name.as_ptr().cast())
        };
        if address.is_null() {
            report::fatal(format_args!(
                "a transaction needs {} from the C++ runtime\n  link with the shared libstdc++",
                name.trim_end_matches('\0')
            ));
        }
        address.expose_provenance()
    }
}

/// Asks the loader outside the cell's lock, since a library's constructor may come here too, and
/// that runs under the loader's.
#[inline]
fn remember<T: Copy>(cell: &OnceLock<T>, ask: impl FnOnce() -> T) -> T {
    *cell.get().unwrap_or_else(|| {
        let answer = ask();
        cell.get_or_init(|| answer)
    })
}

/// Whether every `operator delete` is libstdc++'s own, which only calls `free`.
pub fn delete_is_free() -> bool {
    use Function::*;
    static ANSWER: OnceLock<bool> = OnceLock::new();
    let all = [
        Delete,
        DeleteSized,
        DeleteNothrow,
        DeleteArray,
        DeleteArrayNothrow,
    ];
    remember(&ANSWER, || all.into_iter().all(is_from_libstdcxx))
}

fn is_from_libstdcxx(function: Function) -> bool {
    let address = match function.is_linked() {
        true => function.address() as *const c_void,
        false => return false,
    };
    // SAFETY: `dladdr` fills in the structure, with a name that lives as long as the function.
    unsafe {
        let mut info: libc::Dl_info = mem::zeroed();
        libc::dladdr(address, &mut info) != 0
            && (CStr::from_ptr(info.dli_fname).to_bytes()).ends_with(b"/libstdc++.so.6")
    }
}
