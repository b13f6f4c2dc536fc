//! A lumen in polar coordinates: its wall as a Fourier series, and its velocity as polynomials that vanish there.
//!
//! The wall is `r(θ) = exp Σ aₘ cos mθ + bₘ sin mθ` about a centre, and `ρ` is the distance from that over `r(θ)`. The
//! velocity is a sum of `(1 − ρ²) ρᵐ Pⱼ(2ρ² − 1)` times `cos mθ` or `sin mθ`, with Jacobi's polynomials of weight
//! `(2, m)`. These are orthonormal over the disc, and move with the wall.

use crate::geometry::LevelSet;
use crate::linear::Vec3;
use crate::linear::vector::dot;
use nalgebra::{Complex, DMatrix, DVector};
use std::array::from_fn;
use std::f64::consts::TAU;
use std::sync::LazyLock;

/// The terms of the wall's series: the mean, then the orders 2 to 6. The centre stands for order 1.
const WALL_TERMS: usize = 11;
/// The numbers that make a wall: its centre, then its series.
pub const SHAPE: usize = 2 + WALL_TERMS;
/// The polynomials of each angular order. Eleven resolve Womersley's layer up to α = 45, an aorta's sixth harmonic.
const DEGREES: [usize; 6] = [11, 5, 4, 3, 2, 1];
/// The functions of the velocity's basis.
pub const PROFILE: usize = 41;

/// The angular order and the radial degree of each function of the basis. A cosine comes before its sine.
pub fn profile_orders() -> impl Iterator<Item = (usize, usize)> {
    (0..DEGREES.len())
        .flat_map(|m| (0..DEGREES[m]).flat_map(move |j| std::iter::repeat_n((m, j), 1 + usize::from(m > 0))))
}

/// For each order and degree, the norm and the coefficients of `Pⱼ₊₁ = (a x + b) Pⱼ − c Pⱼ₋₁`.
static JACOBI: LazyLock<[Vec<[f64; 4]>; 6]> = LazyLock::new(|| {
    from_fn(|order| {
        let terms = |degree: usize| {
            let (m, j) = (order as f64, degree as f64);
            let (s, twice) = (2.0 * j + m + 2.0, if order > 0 { 2.0 } else { 1.0 });
            let norm = (twice * (s + 1.0) * (j + m + 1.0) * (j + m + 2.0) / ((j + 1.0) * (j + 2.0))).sqrt();
            let below = 2.0 * (j + 1.0) * (j + m + 3.0) * s;
            let [a, b, c] =
                [(s + 1.0) * (s + 2.0) * s, (s + 1.0) * (4.0 - m * m), 2.0 * (j + 2.0) * (j + m) * (s + 2.0)];
            [norm, a / below, b / below, c / below]
        };
        (0..DEGREES[order]).map(terms).collect()
    })
});

/// The functions of the velocity's basis at one place, and their derivatives.
pub struct ProfileBasis {
    pub values: [f64; PROFILE],
    pub by_rho: [f64; PROFILE],
    pub by_angle: [f64; PROFILE],
}

impl ProfileBasis {
    /// `turn` is `exp(iθ)`.
    pub fn at(rho: f64, turn: Complex<f64>) -> Self {
        let mut basis = Self { values: [0.0; PROFILE], by_rho: [0.0; PROFILE], by_angle: [0.0; PROFILE] };
        let (x, mut wave, mut envelope, mut next) =
            (2.0 * rho * rho - 1.0, Complex::from(1.0), [1.0 - rho * rho, -2.0 * rho], 0);
        for (order, terms) in JACOBI.iter().enumerate() {
            let (mut present, mut before, m) = ([1.0, 0.0], [0.0; 2], order as f64);
            for &[norm, a, b, c] in terms {
                let value = norm * envelope[0] * present[0];
                let slope = norm * (envelope[1] * present[0] + envelope[0] * present[1] * 4.0 * rho);
                for (angular, turning) in
                    [(wave.re, -m * wave.im), (wave.im, m * wave.re)].into_iter().take(1 + order.min(1))
                {
                    (basis.values[next], basis.by_rho[next], basis.by_angle[next]) =
                        (value * angular, slope * angular, value * turning);
                    next += 1;
                }
                let after = [
                    (a * x + b) * present[0] - c * before[0],
                    (a * x + b) * present[1] + a * present[0] - c * before[1],
                ];
                (before, present) = (present, after);
            }
            (wave, envelope) = (wave * turn, [envelope[0] * rho, envelope[1] * rho + envelope[0]]);
        }
        basis
    }
}

/// A wall that every ray from its centre crosses once.
#[derive(Clone, Copy, Debug)]
pub struct PolarWall(pub [f64; SHAPE]);

/// The wall in one direction from its centre.
pub struct Ray {
    /// `exp(iθ)`.
    pub turn: Complex<f64>,
    pub radius: f64,
    /// The derivative of the radius's logarithm by θ.
    pub slope: f64,
    /// Its derivatives by the terms of the series.
    pub terms: [f64; WALL_TERMS],
}

impl PolarWall {
    /// The wall that some `numbers` begin with.
    pub fn of(numbers: &[f64]) -> Self {
        Self(from_fn(|k| numbers[k]))
    }

    pub fn circle(centre: Vec3, radius: f64) -> Self {
        Self(from_fn(|k| [centre.x, centre.y, radius.ln()].get(k).copied().unwrap_or(0.0)))
    }

    /// The angular order of each of a wall's numbers: 1 for the centre, and 0 for the size.
    pub fn order(number: usize) -> usize {
        [1, 1, 0].get(number).copied().unwrap_or(number.div_ceil(2))
    }

    pub fn centre(&self) -> Vec3 {
        Vec3::new(self.0[0], self.0[1], 0.0)
    }

    /// The geometric mean of the radius.
    pub fn radius(&self) -> f64 {
        self.0[2].exp()
    }

    /// A distance from the centre that the wall does not exceed.
    pub fn reach(&self) -> f64 {
        self.radius() * self.0[3..].chunks(2).map(|pair| pair[0].hypot(pair[1])).sum::<f64>().exp()
    }

    pub fn ray(&self, turn: Complex<f64>) -> Ray {
        let (mut terms, mut wave, mut slope) = ([1.0; WALL_TERMS], turn, 0.0);
        for (pair, (own, order)) in terms[1..].chunks_mut(2).zip(self.0[3..].chunks(2).zip(2..)) {
            wave *= turn;
            pair.copy_from_slice(&[wave.re, wave.im]);
            slope += f64::from(order) * (own[1] * wave.re - own[0] * wave.im);
        }
        Ray { turn, radius: dot(&terms, &self.0[2..]).exp(), slope, terms }
    }

    /// The distance of `position` from the centre, and the ray through it.
    pub fn towards(&self, position: Vec3) -> (f64, Ray) {
        let offset = Complex::new(position.x - self.0[0] + 1e-12, position.y - self.0[1]);
        let distance = offset.norm_sqr().sqrt().max(1e-30);
        (distance, self.ray(offset / distance))
    }

    /// The wall's point on a ray.
    pub fn point(&self, ray: &Ray) -> Vec3 {
        self.centre() + ray.radius * Vec3::new(ray.turn.re, ray.turn.im, 0.0)
    }

    /// Rays at equal angles, enough to integrate along the wall.
    pub fn rays(&self) -> impl Iterator<Item = Ray> {
        (0..ANGLES).map(|k| self.ray(turn_of(k)))
    }

    /// Calls `visit` with the weight, the basis and the ray of each point of a quadrature over the lumen.
    fn integrate(&self, mut visit: impl FnMut(f64, &DiscPoint, &Ray)) {
        for (ray, points) in self.rays().zip(DISC.iter()) {
            points.iter().for_each(|point| visit(point.weight * ray.radius * ray.radius, point, &ray));
        }
    }

    pub fn area(&self) -> f64 {
        self.rays().map(|ray| ray.radius * ray.radius).sum::<f64>() * TAU / (2 * ANGLES) as f64
    }

    /// The integral of the velocity that has the coefficients `profile`.
    pub fn flow_rate(&self, profile: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.integrate(|weight, point, _| sum += weight * dot(&point.basis.values, profile));
        sum
    }

    /// The integrals of the square of that velocity and of the square of its gradient.
    pub fn energies(&self, profile: &[f64]) -> [f64; 2] {
        let mut sums = [0.0; 2];
        self.integrate(|weight, point, ray| {
            sums[0] += weight * dot(&point.basis.values, profile).powi(2);
            sums[1] += weight * point.gradients(ray).iter().map(|part| dot(part, profile).powi(2)).sum::<f64>();
        });
        sums
    }

    /// Womersley's flow in this lumen, by Galerkin's method: the solution of `(i frequency − Δ) u = constant` whose mean is
    /// one, for each of `frequencies`.
    pub fn womersley_profiles(&self, frequencies: impl Iterator<Item = f64>) -> Vec<DVector<Complex<f64>>> {
        let (mut mass, mut stiffness, mut load) =
            (DMatrix::zeros(PROFILE, PROFILE), DMatrix::zeros(PROFILE, PROFILE), DVector::zeros(PROFILE));
        self.integrate(|weight, point, ray| {
            let values = DVector::from_column_slice(&point.basis.values);
            mass.ger(weight, &values, &values, 1.0);
            load += weight * values;
            for part in point.gradients(ray).map(|part| DVector::from_column_slice(&part)) {
                stiffness.ger(weight, &part, &part, 1.0);
            }
        });
        let load = load.map(Complex::from);
        let solve = |frequency: f64| {
            let matrix = stiffness.zip_map(&mass, |stiffness, mass: f64| Complex::new(stiffness, frequency * mass));
            let profile = matrix.lu().solve(&load).unwrap_or_else(|| load.clone());
            &profile * (self.area() / load.dot(&profile))
        };
        frequencies.map(solve).collect()
    }
}

impl Ray {
    /// The wall's length for each radian.
    pub fn length(&self) -> f64 {
        self.radius * self.slope.hypot(1.0)
    }

    /// The velocity's derivative into the fluid at the wall.
    pub fn shear_rate(&self, profile: &[f64]) -> f64 {
        -dot(&ProfileBasis::at(1.0, self.turn).by_rho, profile) * self.slope.hypot(1.0) / self.radius
    }
}

impl LevelSet for PolarWall {
    fn value(&self, position: Vec3) -> f64 {
        let (distance, ray) = self.towards(position);
        distance - ray.radius
    }

    fn gradient(&self, position: Vec3) -> Vec3 {
        let (distance, ray) = self.towards(position);
        let gradient = ray.turn * Complex::new(1.0, -ray.slope * ray.radius / distance.max(0.1 * ray.radius));
        Vec3::new(gradient.re, gradient.im, 0.0)
    }
}

const ANGLES: usize = 32;

fn turn_of(angle: usize) -> Complex<f64> {
    Complex::from_polar(1.0, TAU * angle as f64 / ANGLES as f64)
}

/// A point of the quadrature over the unit disc.
struct DiscPoint {
    rho: f64,
    weight: f64,
    basis: ProfileBasis,
}

impl DiscPoint {
    /// The basis's derivatives along the ray and across it.
    fn gradients(&self, ray: &Ray) -> [[f64; PROFILE]; 2] {
        let ProfileBasis { by_rho, by_angle, .. } = &self.basis;
        [
            by_rho.map(|slope| slope / ray.radius),
            from_fn(|k| (by_angle[k] / self.rho - ray.slope * by_rho[k]) / ray.radius),
        ]
    }
}

/// The points on each ray: Gauss's, from the eigenvalues of Legendre's recurrence. They are exact for the basis's products.
static DISC: LazyLock<Vec<Vec<DiscPoint>>> = LazyLock::new(|| {
    let entry =
        |i: usize, j: usize| if i.abs_diff(j) == 1 { (4.0 - (i.max(j) as f64).powi(-2)).powf(-0.5) } else { 0.0 };
    let eigen = DMatrix::from_fn(23, 23, entry).symmetric_eigen();
    let point = |angle: usize, k: usize| {
        let rho = 0.5 + 0.5 * eigen.eigenvalues[k];
        let weight = eigen.eigenvectors[(0, k)].powi(2) * rho * TAU / ANGLES as f64;
        DiscPoint { rho, weight, basis: ProfileBasis::at(rho, turn_of(angle)) }
    };
    (0..ANGLES).map(|angle| (0..eigen.eigenvalues.len()).map(|k| point(angle, k)).collect()).collect()
});

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;
    use std::f64::consts::PI;

    #[test]
    fn the_basis_is_orthonormal_over_the_disc() {
        let mut gram = DMatrix::zeros(PROFILE, PROFILE);
        PolarWall::circle(Vec3::zeros(), 1.0).integrate(|weight, point, _| {
            let values = DVector::from_column_slice(&point.basis.values);
            gram.ger(weight / PI, &values, &values, 1.0);
        });
        assert!(profile_orders().count() == PROFILE && (gram - DMatrix::identity(PROFILE, PROFILE)).amax() < 1e-10);
    }

    /// The wall's shear rate for a mean velocity of one is `z I₁(z) / (R I₂(z))`, with `z = α √i`.
    #[test]
    fn womersleys_shear_is_right_up_to_an_aortas_harmonics() {
        let wall = PolarWall::circle(Vec3::new(3.0, 1.0, 0.0), 2.0);
        for (alpha, tolerance) in [(4.0_f64, 1e-8), (20.0, 1e-3), (45.0, 0.05)] {
            let z = Complex::from_polar(alpha, PI / 4.0);
            // The continued fraction of I₂/I₁.
            let ratio = (2..200).rev().fold(Complex::from(0.0), |rest, n| (2.0 * f64::from(n) / z + rest).inv());
            let profile = &wall.womersley_profiles([alpha * alpha / 4.0].into_iter())[0];
            let part =
                |of: fn(&Complex<f64>) -> f64| wall.ray(turn_of(5)).shear_rate(&Vec::from_iter(profile.iter().map(of)));
            let error = (Complex::new(part(|own| own.re), part(|own| own.im)) * 2.0 * ratio / z - 1.0).norm();
            assert!(error < tolerance, "α = {alpha}: {error}");
        }
    }

    /// With semi-axes `a` and `b`, the flow of mean one has the forcing `4/a² + 4/b²`.
    #[test]
    fn the_steady_flow_in_an_ellipse_balances_its_forcing() {
        let ([a, b], mut wall) = ([3.0_f64, 2.0], PolarWall::circle(Vec3::zeros(), 2.4));
        let logarithm = |ray: &Ray| -0.5 * ((ray.turn.re / a).powi(2) + (ray.turn.im / b).powi(2)).ln();
        for term in 0..WALL_TERMS {
            let sum: f64 = wall.rays().map(|ray| logarithm(&ray) * ray.terms[term]).sum();
            wall.0[2 + term] = sum * if term == 0 { 1.0 } else { 2.0 } / ANGLES as f64;
        }
        let profile = Vec::from_iter(wall.womersley_profiles([0.0].into_iter())[0].iter().map(|own| own.re));
        let drag = wall.rays().map(|ray| ray.shear_rate(&profile) * ray.length()).sum::<f64>() * TAU / ANGLES as f64;
        let (area, forcing) = (PI * a * b, 4.0 / (a * a) + 4.0 / (b * b));
        let found = [wall.area(), wall.flow_rate(&profile), drag / forcing, wall.energies(&profile)[1] / forcing];
        assert_relative_eq!(found[..], [area; 4][..], max_relative = 2e-3);
    }
}
