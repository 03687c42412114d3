//! The run-time model, engine and guarantee.

use crate::ffi;
use crate::status::detailed;
use crate::tm_status;
use jungle_stm::Config;
use std::ffi::c_char;

/// Sets the model and engine of the process, by their names in any letter case. Null stands for
/// `JUNGLE_MODEL` or `JUNGLE_ENGINE`, else "sc" and "records". No program needs to call this.
///
/// The engine can change only while no transaction runs. `tm_last_message` explains a refusal.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_init(model: *const c_char, engine: *const c_char) -> tm_status {
    // SAFETY: the caller's promise.
    unsafe { tm_init_guarantee(model, engine, std::ptr::null()) }
}

/// As `tm_init`, with the guarantee: "opacity" or "sgla". Null stands for `JUNGLE_GUARANTEE`, else
/// "opacity".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tm_init_guarantee(
    model: *const c_char,
    engine: *const c_char,
    guarantee: *const c_char,
) -> tm_status {
    // SAFETY: the caller's promise.
    let [engine, model, guarantee] =
        [engine, model, guarantee].map(|name| unsafe { ffi::text(name) });
    detailed(
        Config::from_names(engine.as_deref(), model.as_deref(), guarantee.as_deref())
            .and_then(jungle_stm::configure),
    )
}

fn name(pick: impl FnOnce(Config) -> &'static std::ffi::CStr) -> *const c_char {
    jungle_stm::config()
        .map_err(|error| detailed(Err(error)))
        .map_or(std::ptr::null(), |config| pick(config).as_ptr())
}

/// The name of the run-time model, or null if the environment's settings are refused.
#[unsafe(no_mangle)]
pub extern "C" fn tm_model_name() -> *const c_char {
    name(|config| config.model().c_name())
}

/// The name of the engine, or null if the environment's settings are refused.
#[unsafe(no_mangle)]
pub extern "C" fn tm_engine_name() -> *const c_char {
    name(|config| config.engine().c_name())
}

/// The name of the guarantee, or null if the environment's settings are refused.
#[unsafe(no_mangle)]
pub extern "C" fn tm_guarantee_name() -> *const c_char {
    name(|config| config.guarantee().c_name())
}

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn tm_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
