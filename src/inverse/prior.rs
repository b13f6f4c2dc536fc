//! The Gaussian prior: Matérn fields whose scales the data may choose, and single coefficients.

use super::modes::Shell;
use std::f64::consts::PI;

/// The Matérn order ν. Fields with this prior are twice differentiable, so walls have a curvature.
pub const SMOOTHNESS: f64 = 2.5;

/// The kinds of field. All fields of one kind share their scales.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The change of the level set.
    Wall,
    /// The velocity normal to an inlet. Lengths on ports are in units of the opening's radius.
    Inflow,
    /// The velocity along an inlet.
    Crossflow,
    Traction,
    /// The logarithm of the viscosity.
    Viscosity,
    /// That of a slice, across the lumen.
    Forcing,
    /// The forcing in layers at the wall.
    Bluntness,
    /// The forcing over the phase of the cardiac cycle.
    Pulse,
}

/// Indexed by [`Kind`].
pub type Scales = [Matern; Kind::ALL.len()];

impl Kind {
    pub const ALL: [Self; 8] = [
        Self::Wall,
        Self::Inflow,
        Self::Crossflow,
        Self::Traction,
        Self::Viscosity,
        Self::Forcing,
        Self::Bluntness,
        Self::Pulse,
    ];

    /// Whether it is a departure from the usual model, which only clear evidence should bring in.
    pub fn is_optional(self) -> bool {
        matches!(self, Self::Forcing | Self::Bluntness)
    }
}

/// A positive number with a log-normal prior.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub value: f64,
    expected: f64,
    /// The standard deviation of the logarithm; zero fixes the value.
    spread: f64,
}

impl Scale {
    pub const fn about(expected: f64, spread: f64) -> Self {
        Self { value: expected, expected, spread }
    }

    pub const fn fixed(value: f64) -> Self {
        Self::about(value, 0.0)
    }

    /// The scale multiplied by `exp(step)`, unless it is fixed.
    pub fn stepped(self, step: f64) -> Self {
        Self { value: if self.spread > 0.0 { self.value * step.exp() } else { self.value }, ..self }
    }

    pub fn at_least_expected(self) -> Self {
        Self { value: self.value.max(self.expected), ..self }
    }

    /// So small that the field has no effect.
    pub fn off(self) -> Self {
        Self { value: 1e-3 * self.expected, ..self }
    }

    /// The negative log-prior.
    pub fn cost(&self) -> f64 {
        if self.spread > 0.0 { 0.5 * ((self.value / self.expected).ln() / self.spread).powi(2) } else { 0.0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Matern {
    pub sigma: Scale,
    pub length: Scale,
}

impl Matern {
    /// For a kind that the problem does not have.
    pub const UNUSED: Self = Self { sigma: Scale::fixed(1.0), length: Scale::fixed(1.0) };

    /// The variance of each mode in `shell`: the spectral density times the mode's measure.
    pub fn variance(&self, shell: &Shell) -> f64 {
        let (half, square) = (shell.dimension as f64 / 2.0, 2.0 * SMOOTHNESS / self.length.value.powi(2));
        // Γ(ν + d/2)/Γ(ν), exact for d = 2 and within 1% otherwise.
        let gamma_ratio = (SMOOTHNESS + (half - 1.0) / 2.0).powf(half);
        let density =
            gamma_ratio / (PI * square).powf(half) * (1.0 + shell.wavenumber.powi(2) / square).powf(-SMOOTHNESS - half);
        // In a box shorter than the correlation length, the constant mode takes all the variance.
        self.sigma.value.powi(2) * (density * shell.measure).min(1.0)
    }
}

/// Consecutive parameters that share a variance.
#[derive(Clone, Copy, Debug)]
pub enum Group {
    Single { sigma: f64 },
    Shell { kind: Kind, shell: Shell },
}

impl Group {
    /// The kind of field, unless this is a single coefficient.
    pub fn kind(&self) -> Option<Kind> {
        if let Self::Shell { kind, .. } = self { Some(*kind) } else { None }
    }

    pub fn variance(&self, scales: &Scales) -> f64 {
        match self {
            Self::Single { sigma } => sigma * sigma,
            Self::Shell { kind, shell } => scales[*kind as usize].variance(shell),
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Single { .. } => 1,
            Self::Shell { shell, .. } => shell.count,
        }
    }
}

/// Independent parameters of mean zero.
#[derive(Clone, Debug)]
pub struct Prior {
    pub groups: Vec<Group>,
    pub scales: Scales,
}

impl Prior {
    pub fn variances(&self) -> Vec<f64> {
        self.groups.iter().flat_map(|group| std::iter::repeat_n(group.variance(&self.scales), group.count())).collect()
    }

    /// The prior with every variance divided by `factor`.
    pub fn narrowed(&self, factor: f64) -> Self {
        let group = |&group: &Group| match group {
            Group::Single { sigma } => Group::Single { sigma: sigma / factor.sqrt() },
            shell => shell,
        };
        let scales =
            self.scales.map(|matern| Matern { sigma: Scale::fixed(matern.sigma.value / factor.sqrt()), ..matern });
        Self { groups: self.groups.iter().map(group).collect(), scales }
    }

    /// `C⁻¹x`, the gradient of the negative log-prior.
    pub fn gradient(&self, parameters: &[f64]) -> Vec<f64> {
        parameters.iter().zip(self.variances()).map(|(value, variance)| value / variance).collect()
    }

    /// The negative log-prior, up to a constant.
    pub fn cost(&self, parameters: &[f64]) -> f64 {
        0.5 * crate::linear::vector::dot(parameters, &self.gradient(parameters))
    }
}
