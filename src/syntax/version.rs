//! PTX ISA versions and target architectures, both ordered as numbers.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    pub major: u32,
    pub minor: u32,
}

impl Version {
    pub const fn new(major: u32, minor: u32) -> Self {
        Self { major, minor }
    }

    /// Reads `7.8`.
    pub fn parse(text: &str) -> Option<Self> {
        let (major, minor) = text.split_once('.')?;
        Some(Self::new(number(major)?, number(minor)?))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Target {
    /// 90 for `sm_90a`.
    pub number: u32,
    pub features: Features,
}

/// Which GPUs code for a target runs on, from most to fewest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Features {
    Portable,
    /// The suffix `f`.
    Family,
    /// The suffix `a`.
    Architecture,
}

impl Target {
    pub const fn new(number: u32) -> Self {
        let features = Features::Portable;
        Self { number, features }
    }

    /// Reads `sm_90a` or `compute_90a`.
    pub fn parse(text: &str) -> Option<Self> {
        let rest = text.strip_prefix("sm_").or(text.strip_prefix("compute_"))?;
        let (digits, features) = match (rest.strip_suffix('a'), rest.strip_suffix('f')) {
            (Some(digits), _) => (digits, Features::Architecture),
            (_, Some(digits)) => (digits, Features::Family),
            _ => (rest, Features::Portable),
        };
        number(digits).map(|number| Self { number, features })
    }

    /// The first version of the ISA that knows this target, if the table here does.
    pub fn lowest_version(self) -> Option<Version> {
        let (major, minor) = match (self.number, self.features) {
            (90, Features::Architecture) => (8, 0),
            (100 | 101 | 120, Features::Family) => (8, 8),
            (20, _) => (2, 0),
            (30, _) => (3, 0),
            (35, _) => (3, 1),
            (32 | 50, _) => (4, 0),
            (37 | 52, _) => (4, 1),
            (53, _) => (4, 2),
            (60..=62, _) => (5, 0),
            (70, _) => (6, 0),
            (72, _) => (6, 1),
            (75, _) => (6, 3),
            (80, _) => (7, 0),
            (86, _) => (7, 1),
            (87, _) => (7, 4),
            (89 | 90, _) => (7, 8),
            (100 | 101, _) => (8, 6),
            (120, _) => (8, 7),
            (103 | 121, _) => (8, 8),
            (88 | 110, _) => (9, 0),
            (107, _) => (9, 4),
            _ => return None,
        };
        Some(Version::new(major, minor))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = match self.features {
            Features::Portable => "",
            Features::Family => "f",
            Features::Architecture => "a",
        };
        write!(f, "sm_{}{suffix}", self.number)
    }
}

/// Digits only: `str::parse` would take a sign too.
fn number(digits: &str) -> Option<u32> {
    let plain = digits.bytes().all(|byte| byte.is_ascii_digit());
    digits.parse().ok().filter(|_| plain)
}
