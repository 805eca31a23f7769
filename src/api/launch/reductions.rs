//! The launches that combine a body's values into one.

use bytemuck::Pod;

use super::arguments::{Arg, Args};
use super::range::Launch;
use crate::api::describe::parameters::{Out, Params, Returning};
use crate::api::describe::position::Position;
use crate::api::load::device::{Device, Loaded};
use crate::api::load::scratch::Scratch;
use crate::backend::{Function, Memory, RawLaunch};
use crate::error::Result;
use crate::plan::{RawArg, Slots};

impl<D: Device, S: Position, A: Params, T: Pod> Loaded<D, S, Returning<A, T>> {
    /// Runs the body at each position, waits, and returns its values combined. An empty range gives the
    /// identity. This is safe under the same proof as [`run`](Loaded::run).
    ///
    /// # Errors
    /// As for `run`.
    pub fn reduce(&self, range: impl Into<Launch<S>>, args: impl Args<D, A>) -> Result<T> {
        let range = range.into();
        self.require_safe(range, args.erase_all().as_ref())?;
        // SAFETY: as in `Loaded::run`.
        unsafe { self.reduce_unchecked(range, args) }
    }

    /// As [`reduce`](Self::reduce), but leaves the result on the device, in the first element of `result`.
    ///
    /// # Errors
    /// Also if `result` is empty, or overlaps an argument.
    pub fn reduce_into(
        &self,
        range: impl Into<Launch<S>>,
        args: impl Args<D, A>,
        result: impl Arg<D, Out<T>>,
    ) -> Result<()> {
        let range = range.into();
        self.require_safe(
            range,
            &with_result(args.erase_all().as_ref(), result.erase()),
        )?;
        // SAFETY: as in `Loaded::run`.
        unsafe { self.reduce_into_unchecked(range, args, result) }
    }

    /// [`reduce`](Self::reduce) for a body that has no proof of safety.
    ///
    /// # Safety
    /// As for [`launch`](Loaded::launch).
    ///
    /// # Errors
    /// As for `launch`.
    pub unsafe fn reduce_unchecked(
        &self,
        range: impl Into<Launch<S>>,
        args: impl Args<D, A>,
    ) -> Result<T> {
        let range = range.into();
        self.with_scratch(range, |scratch| {
            let result = RawArg::Buffer {
                address: scratch.result.address(),
                bytes: size_of::<T>() as u64,
                origin: scratch.result.origin(),
            };
            // SAFETY: the caller answers for the body, and the buffers are borrowed until `run` has waited.
            self.prepare_reduction(range, &args, result, scratch, |function, launch| unsafe {
                function.run(launch)
            })?;
            let mut value = T::zeroed();
            scratch.result.read(0, bytemuck::bytes_of_mut(&mut value))?;
            Ok(value)
        })
    }

    /// [`reduce_into`](Self::reduce_into) for a body that has no proof of safety.
    ///
    /// # Safety
    /// As for [`launch`](Loaded::launch).
    ///
    /// # Errors
    /// As for `launch`, and if `result` is empty.
    pub unsafe fn reduce_into_unchecked(
        &self,
        range: impl Into<Launch<S>>,
        args: impl Args<D, A>,
        result: impl Arg<D, Out<T>>,
    ) -> Result<()> {
        let range = range.into();
        self.with_scratch(range, |scratch| {
            // SAFETY: the caller answers for the body, and the buffers are borrowed until `run` has waited.
            self.prepare_reduction(
                range,
                &args,
                result.erase(),
                scratch,
                |function, launch| unsafe { function.run(launch) },
            )
        })
    }

    fn with_scratch<R>(
        &self,
        range: Launch<S>,
        launch: impl FnOnce(&Scratch<D::Memory>) -> Result<R>,
    ) -> Result<R> {
        let scratch = self.pool().take(self.geometry(range)?.grid_length)?;
        let outcome = launch(&scratch)?;
        self.pool().put_back(scratch);
        Ok(outcome)
    }

    /// Checks a launch and hands it to `start`.
    pub(crate) fn prepare_reduction(
        &self,
        range: Launch<S>,
        args: &impl Args<D, A>,
        result: RawArg<'_>,
        scratch: &Scratch<D::Memory>,
        start: impl FnOnce(&D::Function, &RawLaunch<'_>) -> Result<()>,
    ) -> Result<()> {
        let args = args.erase_all();
        let args = with_result(args.as_ref(), result);
        let (plan, function, scratch) =
            (self.plan(), self.function(), Some(scratch.lend(args.len())));
        plan.prepare_with(&range.request(), &args, scratch, function, |launch| {
            start(function, launch)
        })
    }
}

/// A reduction's arguments as its signature has them.
pub(crate) fn with_result<'a>(args: &[RawArg<'a>], result: RawArg<'a>) -> Slots<RawArg<'a>> {
    let mut all = Slots::new();
    all.extend(args.iter().copied().chain([result]));
    all
}
