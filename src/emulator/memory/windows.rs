//! Where each state space lies among the generic addresses.

use crate::syntax::Space;

/// Addresses in the state spaces other than global have 32 bits.
pub(in crate::emulator) const WINDOW_BYTES: u64 = 1 << 32;

/// Each state space begins and ends at a multiple of this.
pub(in crate::emulator) const SPACE_ALIGNMENT: u64 = 1 << 30;

/// The low half is not zero, so that a missing `cvta` is not hidden by truncation.
const fn window_number(number: u64) -> u64 {
    number << 40 | 1 << 31
}

pub(in crate::emulator) const SHARED_WINDOW: u64 = window_number(1);
pub(in crate::emulator) const LOCAL_WINDOW: u64 = window_number(2);
pub(in crate::emulator) const CONST_WINDOW: u64 = window_number(3);
const FUNCTION_WINDOW: u64 = window_number(4);

/// Where every `.extern .shared` array starts.
pub(in crate::emulator) const DYNAMIC_SHARED: u64 = SHARED_WINDOW + (1 << 16);
/// What a GPU sets aside in each block, for cooperative groups.
pub(in crate::emulator) const RESERVED_SHARED: u64 = SHARED_WINDOW + (1 << 19);
pub(in crate::emulator) const RESERVED_SHARED_BYTES: u64 = 1 << 10;
pub(in crate::emulator) const STATIC_SHARED: u64 = SHARED_WINDOW + (1 << 20);
/// The local address at which a thread's stack starts.
pub(in crate::emulator) const STACK_START: u64 = 1 << 12;
/// A `.param` address in a register may be of a kernel's parameter or of a function's, which is on
/// the stack. So the two share a window.
pub(in crate::emulator) const KERNEL_PARAMETERS: u64 = LOCAL_WINDOW + (1 << 30);

/// The generic address of address 0 in a state space.
#[inline]
pub(in crate::emulator) fn window(space: Space) -> u64 {
    match space {
        Space::Shared => SHARED_WINDOW,
        Space::Local | Space::Param => LOCAL_WINDOW,
        Space::Const => CONST_WINDOW,
        Space::Global | Space::Reg | Space::Tex => 0,
    }
}

/// The state space that a generic address is in.
#[inline(always)]
pub(in crate::emulator) fn space_of(address: u64) -> Space {
    let within = |window: u64| address.wrapping_sub(window) < WINDOW_BYTES;
    match address {
        _ if within(SHARED_WINDOW) => Space::Shared,
        _ if within(CONST_WINDOW) => Space::Const,
        _ if !within(LOCAL_WINDOW) => Space::Global,
        ..KERNEL_PARAMETERS => Space::Local,
        _ => Space::Param,
    }
}

/// The address of the function that is item number `item` of its module.
pub(in crate::emulator) fn function_address(item: usize) -> u64 {
    FUNCTION_WINDOW + item as u64 * 16
}

pub(in crate::emulator) fn function_at(address: u64) -> Option<usize> {
    let offset = address.checked_sub(FUNCTION_WINDOW)?;
    usize::try_from(offset / 16)
        .ok()
        .filter(|_| offset % 16 == 0)
}

/// Places variables in a window with a gap after each, so that an overrun hits no neighbour.
pub(in crate::emulator) struct Layout {
    next: u64,
    end: u64,
    /// How many more bytes the variables may take.
    room: u64,
}

impl Layout {
    const GAP: u64 = 1 << 13;

    pub fn new(start: u64, room: u64) -> Self {
        Self {
            next: start,
            end: start + (1 << 31),
            room,
        }
    }

    pub fn place(&mut self, bytes: u64, alignment: u64) -> Option<u64> {
        self.room = self.room.checked_sub(bytes)?;
        let start = self.next.next_multiple_of(alignment.max(Self::GAP));
        self.next = start + bytes + Self::GAP;
        (self.next <= self.end).then_some(start)
    }
}
