//! Gives the shared library its soname.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Not `rustc-link-arg-cdylib`, which would pass the name on to libraries that embed this one.
    println!("cargo::rustc-link-arg=-Wl,-soname,libjungle_stm.so.1");
}
