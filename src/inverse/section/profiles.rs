//! The profiles that a slice's velocity is a sum of. Each solves `(s − Δ) u = g` on the mesh, with no slip.
//!
//! With a uniform `g` and a rising `s`, they run from Poiseuille's flow to a plug with a thin layer at the wall. Those span Womersley's
//! flow at every frequency, and any blunter or sharper one. With a cosine for `g` they are the flow of an unknown force across the lumen.

use crate::fem::{Assembler, Domain, Loads};
use crate::geometry::{Contour, Planar, planar};
use crate::inverse::models::ModelFailure;
use crate::inverse::options::options;
use crate::linear::vector::{dot, moved};
use crate::linear::{LinearSolver, Side, Vec3};
use crate::parallel;
use crate::physics::{Penalties, Poisson};
use crate::sorting::Arrange;
use nalgebra::{DMatrix, DVector};
use std::f64::consts::PI;

options! {
    /// The size of the basis.
    const BASIS: BasisOptions = {
        /// The thickest layer over the hydraulic radius. Each further one is half as thick, down to this share of a cell.
        thickest_layer: f64 = 0.4,
        thinnest_layer: f64 = 0.7,
        most_layers: usize = 5,
        /// The layer that the responses to a force have at the wall.
        force_layer: usize = 2,
        /// The shortest half wave of the force in pixels, and the bounds on the number of those across the lumen.
        half_wave: f64 = 1.6,
        half_waves: [f64; 2] = [3.0, 9.0],
        /// The box of the cosines, over that of the lumen.
        margin: f64 = 1.15,
    }
}

/// The eigenvalues at which the layers are matched to Womersley's flow, for each doubling of them.
const MATCHED_PER_OCTAVE: usize = 3;

/// Which profiles a lumen has. They are Poiseuille's, then what each layer adds to that, then the responses to a
/// force. The first has a mean of one, and all others of zero.
pub struct ProfileBasis {
    pub layers: usize,
    /// The half waves of each cosine along the two axes, by rising wavenumber.
    cosines: Vec<[usize; 2]>,
    /// The wavenumber of each, times the radius of a circle as large as the lumen.
    pub wavenumbers: Vec<f64>,
}

/// The profiles on one mesh.
pub struct Profiles {
    /// The values of each at the nodes, and those of its `−Δu`.
    pub values: Vec<Vec<f64>>,
    pub forcings: Vec<Vec<f64>>,
    /// The `s` of Poiseuille's flow and of each layer, and its mean velocity for a `g` of one.
    ladder: Vec<(f64, f64)>,
    /// About the least eigenvalue of `−Δ`.
    slowest: f64,
}

/// The corner and the sides of the box of the cosines.
fn cosine_box(contour: &Contour) -> [Vec3; 2] {
    let [low, high] = contour.bounds();
    let sides = BASIS.margin * (high - low);
    [(low + high - sides) / 2.0, sides]
}

impl ProfileBasis {
    /// For a first `contour`, with cells of this size at the wall.
    pub fn new(contour: &Contour, cell: f64) -> Self {
        let [_, sides] = cosine_box(contour);
        let halvings = (BASIS.thickest_layer * contour.hydraulic_radius() / (BASIS.thinnest_layer * cell)).log2();
        let across = (sides.x * sides.y).sqrt();
        let highest = PI * (across / BASIS.half_wave).clamp(BASIS.half_waves[0], BASIS.half_waves[1]) / across;
        let wavenumber = |[i, j]: [usize; 2]| PI * (i as f64 / sides.x).hypot(j as f64 / sides.y);
        let [along_x, along_y] = [sides.x, sides.y].map(|side| (highest * side / PI) as usize);
        let all = (0..=along_x).flat_map(|i| (0..=along_y).map(move |j| [i, j]));
        let mut cosines = Vec::from_iter(all.skip(1).filter(|&waves| wavenumber(waves) <= highest));
        cosines.arrange(|&a, &b| wavenumber(a).total_cmp(&wavenumber(b)));
        Self {
            layers: (halvings as usize + 1).clamp(BASIS.force_layer, BASIS.most_layers),
            wavenumbers: cosines.iter().map(|&waves| wavenumber(waves) * (contour.area() / PI).sqrt()).collect(),
            cosines,
        }
    }

    pub fn count(&self) -> usize {
        1 + self.layers + self.cosines.len()
    }

    /// The cosine with this `number` over a `contour`, and its wavenumber.
    pub fn cosine(&self, contour: &Contour, number: usize) -> (impl Fn(Planar) -> f64 + use<>, f64) {
        let [corner, sides] = cosine_box(contour);
        let [x, y] = [0, 1].map(|a| PI * self.cosines[number][a] as f64 / sides[a]);
        (move |point: Planar| (x * (point.re - corner.x)).cos() * (y * (point.im - corner.y)).cos(), x.hypot(y))
    }

    /// The profiles on the mesh of a `domain` within this `contour`. `mean` has each node's weight in a mean over the lumen.
    pub fn solve(
        &self,
        domain: &Domain<2>,
        contour: &Contour,
        penalties: Penalties,
        mean: &[f64],
    ) -> Result<Profiles, ModelFailure> {
        let (mesh, mass) = (&domain.mesh, domain.mass());
        let of_rung = |rung: usize| {
            let thickness = 2.0 * BASIS.thickest_layer * contour.hydraulic_radius() / f64::from(1 << rung);
            let friction = if rung == 0 { 0.0 } else { thickness.powi(-2) };
            let mut forces = vec![vec![1.0; mesh.vertices.len()]];
            for number in (0..self.cosines.len()).filter(|_| rung == BASIS.force_layer) {
                // Its response is then the cosine itself, away from the wall.
                let (cosine, wavenumber) = self.cosine(contour, number);
                let force = |&vertex: &Vec3| (friction + wavenumber.powi(2)) * cosine(planar(vertex));
                forces.push(mesh.vertices.iter().map(force).collect());
            }
            let (form, rest) = (Poisson::new(domain, penalties).with_friction(friction), vec![0.0; mesh.node_count]);
            let matrix = Assembler { domain, form: &form, loads: &Loads::default(), state: &rest }.jacobian();
            let loads = Vec::from_iter(forces.iter().map(|force| mass.apply::<1>(force)));
            let solutions = LinearSolver::<1>::new(matrix, &[], mesh.nodes())?.solve_all(&loads, Side::Forward, 1e-8)?.0;
            let with_forcing = |(values, force): (Vec<f64>, &Vec<f64>)| {
                [moved(&force[..mesh.node_count], -friction, &values), values]
            };
            Ok((friction, Vec::from_iter(solutions.into_iter().zip(&forces).map(with_forcing))))
        };
        let rungs = parallel::map(self.layers + 1, 1, of_rung).into_iter().collect::<Result<Vec<_>, ModelFailure>>()?;
        let ladder = Vec::from_iter(rungs.iter().map(|(friction, solved)| (*friction, dot(mean, &solved[0][1]))));
        let combined = |part: usize| {
            let unit = |rung: usize| Vec::from_iter(rungs[rung].1[0][part].iter().map(|value| value / ladder[rung].1));
            let layers = (1..=self.layers).map(|rung| moved(&unit(rung), -1.0, &unit(0)));
            let plug = unit(BASIS.force_layer);
            let responses = rungs[BASIS.force_layer].1[1..].iter();
            let responses = responses.map(|solved| moved(&solved[part], -dot(mean, &solved[1]), &plug));
            Vec::from_iter([unit(0)].into_iter().chain(layers).chain(responses))
        };
        let squares = Vec::from_iter(rungs[0].1[0][1].iter().map(|value| value * value));
        let slowest = ladder[0].1 / dot(mean, &squares);
        if !(slowest.is_normal() && slowest > 0.0) {
            return Err(ModelFailure::NoFluid);
        }
        Ok(Profiles { forcings: combined(0), values: combined(1), ladder, slowest })
    }
}

impl Profiles {
    /// The amplitudes of the first profiles in the solution of `(i frequency − Δ) u = constant` whose mean is one.
    ///
    /// They make the sum of `1/(s + λ)` over the layers match `1/(i frequency + λ)`, at all eigenvalues `λ` that the layers resolve.
    pub fn womersley(&self, frequency: f64) -> Vec<Planar> {
        let octaves = (4.0 * self.ladder[self.ladder.len() - 1].0 / self.slowest).log2().max(self.ladder.len() as f64);
        let count = (octaves * MATCHED_PER_OCTAVE as f64) as usize;
        let eigenvalue = |row: usize| 0.9 * self.slowest * (row as f64 / MATCHED_PER_OCTAVE as f64).exp2();
        // A uniform force has less of each higher mode, and the errors count relative to the response.
        let weight = |row: usize| eigenvalue(row).hypot(frequency) / eigenvalue(row).powf(0.25);
        let responses = DMatrix::from_fn(count, self.ladder.len(), |row, rung| {
            weight(row) / ((self.ladder[rung].0 + eigenvalue(row)) * self.ladder[rung].1)
        });
        let inverse = responses.pseudo_inverse(0.0).unwrap_or_else(|_| DMatrix::identity(self.ladder.len(), count));
        let wanted = DVector::from_fn(count, |row, _| weight(row) / Planar::new(eigenvalue(row), frequency));
        let shares = inverse.map(Planar::from) * wanted;
        [Planar::from(1.0)].into_iter().chain(shares.iter().skip(1).map(|share| share / shares.sum())).collect()
    }
}
