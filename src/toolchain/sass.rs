//! One machine instruction, as `cuobjdump -sass` prints it.

#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction<'a> {
    pub address: u64,
    /// It has a predicate.
    pub is_guarded: bool,
    /// With its modifiers: `LDG.E.128`.
    pub mnemonic: &'a str,
    operands: &'a str,
}

impl<'a> Instruction<'a> {
    /// Reads `/*0040*/  @P0 STG.E [R2.64], R7 ;  /* encoding */`.
    pub fn parse(line: &'a str) -> Option<Self> {
        let (address, rest) = line.trim_start().strip_prefix("/*")?.split_once("*/")?;
        let address = u64::from_str_radix(address, 16).ok()?;
        // Before sm_70, braces enclose two instructions that issue together.
        let text = rest
            .split([';', '/'])
            .next()?
            .trim_matches([' ', '\t', '{']);
        let (first, rest) = split_word(text);
        let is_guarded = first.starts_with('@');
        let (mnemonic, operands) = split_word(if is_guarded { rest } else { text });
        (!mnemonic.is_empty()).then_some(Self {
            address,
            is_guarded,
            mnemonic,
            operands,
        })
    }

    pub fn opcode(&self) -> &'a str {
        self.mnemonic.split('.').next().unwrap_or_default()
    }

    pub fn is_branch(&self) -> bool {
        self.opcode() == "BRA"
    }

    /// A call to a subroutine in the kernel's own code.
    pub fn is_local_call(&self) -> bool {
        self.mnemonic.starts_with("CALL.REL")
    }

    pub fn is_exit(&self) -> bool {
        self.mnemonic == "EXIT"
    }

    /// Whether the next instruction can follow. A branch may have its condition as an operand.
    pub fn can_continue(&self) -> bool {
        match self.is_branch() {
            true => self.is_guarded || self.operands.contains(','),
            false => self.is_guarded || !self.is_exit(),
        }
    }

    /// The address that a branch or a call names.
    pub fn target(&self) -> Option<u64> {
        let (_, digits) = self.operands.rsplit_once("0x")?;
        let digits = digits.split(|c: char| !c.is_ascii_hexdigit()).next()?;
        u64::from_str_radix(digits, 16).ok()
    }

    /// What it moves for one thread, if it is an access.
    pub fn width(&self) -> u64 {
        let mut modifiers = self.mnemonic.split('.');
        let named = modifiers.find_map(|modifier| match modifier {
            "U8" | "S8" => Some(1),
            "U16" | "S16" => Some(2),
            "64" => Some(8),
            "128" => Some(16),
            "256" => Some(32),
            _ => None,
        });
        named.unwrap_or(4)
    }

    /// The bytes that it asks of global or generic memory.
    pub fn loaded(&self) -> u64 {
        match self.opcode() {
            "LD" | "LDG" | "LDGSTS" => self.width(),
            _ => 0,
        }
    }

    /// The bytes that it writes to global or generic memory.
    pub fn stored(&self) -> u64 {
        match self.opcode() {
            "ST" | "STG" | "ATOM" | "ATOMG" | "RED" | "REDG" => self.width(),
            _ => 0,
        }
    }
}

/// For sm_80 and sm_86, ptxas ends a long loop with `@P0 CALL.REL.NOINC next; BRA head; next:`.
/// Nothing returns from that call, so it becomes the branch that it is.
pub(super) fn with_loop_exits_as_branches<'a>(code: &[Instruction<'a>]) -> Vec<Instruction<'a>> {
    let mut plain = code.to_vec();
    for (instruction, after) in plain.iter_mut().zip(code.windows(3)) {
        let (call, branch, next) = (after[0], after[1], after[2]);
        let skips_one = call.is_guarded && call.target() == Some(next.address);
        if call.is_local_call() && skips_one && branch.is_branch() && !branch.can_continue() {
            instruction.mnemonic = "BRA";
        }
    }
    plain
}

fn split_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}
