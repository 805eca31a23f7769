//! The test driver's own functions. They are looked up at run time, so that this links against any driver.
#![allow(dead_code, reason = "a benchmark uses only a part")]

use std::ffi::{CString, c_char};

use libloading::Library;

pub struct TestDriver(Library);

impl TestDriver {
    /// `None` if there is no driver, or it is another.
    pub fn open() -> Option<Self> {
        // SAFETY: a driver may be opened at any time, and the symbol is not used.
        unsafe {
            let library = Library::new("libcuda.so.1").ok()?;
            library.get::<fn()>("ptxStrideTestDriverSet").ok()?;
            Some(Self(library))
        }
    }

    fn call<T>(&self, function: &str, text: &str) -> T {
        let text = CString::new(text).unwrap();
        // SAFETY: both callers name a function that takes a C string and returns their `T`.
        unsafe {
            let function = self.0.get::<extern "C" fn(*const c_char) -> T>(function);
            function.unwrap()(text.as_ptr())
        }
    }

    /// Replaces this thread's settings.
    pub fn set(&self, settings: &str) {
        self.call("ptxStrideTestDriverSet", settings)
    }

    /// How often this thread has called a function, any function (`*`), or one wrongly (`misuses`).
    pub fn count(&self, name: &str) -> u64 {
        self.call("ptxStrideTestDriverCount", name)
    }

    /// By how much `work` raises each count.
    pub fn counts<const N: usize>(&self, names: [&str; N], work: impl FnOnce()) -> [u64; N] {
        let before = names.map(|name| self.count(name));
        work();
        std::array::from_fn(|index| self.count(names[index]) - before[index])
    }

    pub fn live_objects(&self) -> usize {
        let name = "ptxStrideTestDriverLiveObjects";
        // SAFETY: this is the function's type.
        unsafe { self.0.get::<extern "C" fn() -> usize>(name) }.unwrap()()
    }
}
