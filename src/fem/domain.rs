//! The mesh that follows a wall: finest in the diffuse band, coarser in the fluid, absent in the solid.

use super::jumps::{Jump, jumps};
use super::{Element, Sites, WallPoint};
use crate::geometry::{LatticeField, PhaseField, Profile};
use crate::linear::{Sparse, Vec3};
use crate::octree::{Brick, CORNERS, Cell, Mesh, Octant, Tree};
use crate::scan::Face;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::array::from_fn;
use std::sync::Arc;

/// All that decides a mesh, apart from the wall.
#[derive(Clone)]
pub struct MeshPlan<const D: usize> {
    pub brick: Brick<D>,
    /// The level of the band.
    pub depth: u8,
    pub profile: Profile,
    /// ε over the band's cell size.
    pub width: f64,
    /// Whether a cell of the fluid is too coarse.
    pub split_interior: Arc<dyn Fn(Octant) -> bool + Send + Sync>,
    /// Fluid that is not connected to one of these places is dropped. `None` keeps the whole box, solid
    /// included, and makes φ one throughout: that serves the problems that define the level set itself.
    pub anchors: Option<Arc<[Vec3]>>,
}

/// A cell's side that lies on the box's surface.
#[derive(Clone, Copy, Debug)]
pub struct Patch {
    pub cell: usize,
    pub face: Face,
}

#[derive(Clone)]
pub struct Domain<const D: usize> {
    pub mesh: Mesh<D>,
    pub phase: PhaseField,
    /// At the vertices; negative in the fluid.
    pub level_set: Vec<f64>,
    /// Whether the phase field varies on each cell.
    pub band: Vec<bool>,
    pub patches: Vec<Patch>,
    pub jumps: Vec<Jump>,
    /// The jump of the normal derivative at each of `jumps`, from nodal values.
    pub jump_operator: Sparse<f64>,
    pub(super) fills_box: bool,
    pub(super) pattern: Sparse<()>,
}

impl<const D: usize> MeshPlan<D> {
    pub fn phase(&self) -> PhaseField {
        PhaseField { profile: self.profile, width: self.width * self.brick.edge(self.depth) }
    }

    /// The plan with its band at a coarser level. A wide interface keeps its ε until the cells have caught up
    /// with it, so that it does not swallow the vessel; from there on, ε grows with the cells.
    pub fn coarsened(&self, depth: u8) -> Self {
        let width = (self.width / f64::from(1u32 << (self.depth - depth))).max(self.width.min(1.0));
        Self { depth, width, ..self.clone() }
    }

    /// Whether `octant` comes within `margin` of the wall, erring towards yes.
    fn near_wall(&self, level_set: &LatticeField, octant: Octant, margin: f64) -> bool {
        let centre = self.brick.centre(octant);
        let reach = 1.3 * (margin + (centre - self.brick.corner(octant, 0)).norm());
        let value = level_set.value(centre).abs();
        value < reach || value < reach * level_set.gradient(centre).norm()
    }

    /// Whether δ is non-zero at a quadrature point. Cells thus enter the band with no weight.
    fn in_band(&self, level_set: &LatticeField, octant: Octant) -> bool {
        let phase = self.phase();
        if octant.level < self.depth || !self.near_wall(level_set, octant, phase.reach()) {
            return false;
        }
        let corners =
            from_fn(|corner| [if corner < 1 << D { level_set.value(self.brick.corner(octant, corner)) } else { 0.0 }]);
        let cell = Cell { octant, vertices: [0; CORNERS], nodes: [0; CORNERS], hanging: 0 };
        let element = Element::<D> { cell: &cell, size: self.brick.size(octant.level), level_set: Some(corners) };
        let mut touched = corners[..1 << D].iter().any(|value| (value[0] < 0.0) != (corners[0][0] < 0.0));
        if !touched {
            element.integrate(element.region(), |point| {
                touched |= WallPoint::new(&phase, point.interpolate(&corners)[0]).delta > 0.0
            });
        }
        touched
    }

    /// The leaves that carry unknowns, and those among them that form the band.
    fn leaves(&self, level_set: &LatticeField) -> (Vec<Octant>, FxHashSet<Octant>) {
        let candidates =
            self.brick.subdivide(self.depth, |octant| self.near_wall(level_set, octant, self.phase().reach()));
        let band: FxHashSet<Octant> =
            candidates.into_par_iter().filter(|&octant| self.in_band(level_set, octant)).collect();
        let inside = |octant| self.anchors.is_none() || level_set.value(self.brick.centre(octant)) < 0.0;
        let too_coarse =
            |octant| (inside(octant) || self.near_wall(level_set, octant, 0.0)) && (self.split_interior)(octant);
        let interior: Vec<Octant> =
            self.brick.subdivide(self.depth, too_coarse).into_par_iter().filter(|&o| inside(o)).collect();
        let tree = Tree::containing(self.brick, band.iter().copied().chain(interior));
        let leaves: Vec<Octant> =
            tree.leaves.into_par_iter().filter(|&leaf| band.contains(&leaf) || inside(leaf)).collect();
        match &self.anchors {
            Some(anchors) => (connected(&tree.brick, &leaves, self.depth, anchors), band),
            None => (leaves, band),
        }
    }
}

/// The leaves that a path through faces joins to one of `anchors`.
fn connected<const D: usize>(brick: &Brick<D>, leaves: &[Octant], depth: u8, anchors: &[Vec3]) -> Vec<Octant> {
    let index: FxHashMap<Octant, usize> = leaves.iter().copied().zip(0..).collect();
    let covering =
        |octant| std::iter::successors(Some(octant), |o: &Octant| o.parent()).find_map(|o| index.get(&o).copied());
    let mut leader: Vec<usize> = (0..leaves.len()).collect();
    let find = |leader: &mut Vec<usize>, mut at: usize| {
        while leader[at] != at {
            leader[at] = leader[leader[at]];
            at = leader[at];
        }
        at
    };
    for (number, &leaf) in leaves.iter().enumerate() {
        for other in Face::all(D).filter_map(|face| covering(brick.across(leaf, face.axis, face.upper)?)) {
            let own = find(&mut leader, number);
            leader[own] = find(&mut leader, other);
        }
    }
    let anchored: FxHashSet<usize> = anchors
        .iter()
        .filter_map(|&anchor| Some(find(&mut leader, covering(brick.octant_at(depth, anchor))?)))
        .collect();
    (0..leaves.len())
        .filter(|&number| anchored.contains(&find(&mut leader, number)))
        .map(|number| leaves[number])
        .collect()
}

/// The pairs of nodes that share a cell or a jump.
fn pattern<const D: usize>(mesh: &Mesh<D>, jump_operator: &Sparse<f64>) -> Sparse<()> {
    let cells = mesh.cells.len();
    let members = |group: usize| {
        if group < cells { &mesh.cells[group].nodes[..1 << D] } else { jump_operator.columns(group - cells) }
    };
    let list = |group, out: &mut Vec<_>| out.extend(members(group).iter().map(|&node| (node, ())));
    let groups = Sparse::from_rows(cells + jump_operator.height(), mesh.node_count, list, |_, _| ()).transposed(|_| ());
    Sparse::from_rows(
        mesh.node_count,
        mesh.node_count,
        |node, out| groups.row(node).for_each(|(group, _)| list(group, out)),
        |_, _| (),
    )
}

impl<const D: usize> Domain<D> {
    /// `None` if no fluid is left.
    pub fn new(plan: &MeshPlan<D>, level_set: &LatticeField) -> Option<Self> {
        let (leaves, band) = plan.leaves(level_set);
        if leaves.is_empty() {
            return None;
        }
        let mesh = Mesh::new(plan.brick, &leaves);
        let band: Vec<bool> = leaves.iter().map(|leaf| band.contains(leaf)).collect();
        let sides = |cell| Face::all(D).map(move |face| Patch { cell, face });
        let outermost =
            |patch: &Patch| plan.brick.across(leaves[patch.cell], patch.face.axis, patch.face.upper).is_none();
        let (jumps, jump_operator) = jumps(&mesh, &band);
        Some(Self {
            phase: plan.phase(),
            level_set: mesh.vertices.par_iter().map(|&vertex| level_set.value(vertex)).collect(),
            patches: (0..leaves.len()).flat_map(sides).filter(outermost).collect(),
            fills_box: plan.anchors.is_none(),
            pattern: pattern(&mesh, &jump_operator),
            mesh,
            band,
            jumps,
            jump_operator,
        })
    }

    pub fn element(&self, number: usize) -> Element<'_, D> {
        let cell = &self.mesh.cells[number];
        let level_set = self.band[number].then(|| cell.vertices.map(|vertex| [self.level_set[vertex as usize]]));
        Element { cell, size: self.mesh.brick.size(cell.octant.level), level_set }
    }

    pub fn band_cells(&self) -> impl Iterator<Item = &Cell> {
        self.mesh.cells.iter().zip(&self.band).filter(|entry| *entry.1).map(|entry| entry.0)
    }

    pub fn band_centres(&self) -> impl Iterator<Item = Vec3> {
        self.band_cells().map(|cell| self.mesh.brick.centre(cell.octant))
    }

    /// The middle of a patch.
    pub fn patch_centre(&self, patch: Patch) -> Vec3 {
        let mut local = Vec3::repeat(0.5);
        local[patch.face.axis] = f64::from(patch.face.upper);
        self.mesh.brick.position(self.mesh.cells[patch.cell].octant, local)
    }

    /// The places at which [`super::Loads`] are given.
    pub fn load_positions(&self, sites: Sites) -> Vec<Vec3> {
        let corners = |cell: usize| {
            self.mesh.cells[cell].vertices[..1 << D].iter().map(|&vertex| self.mesh.vertices[vertex as usize])
        };
        match sites {
            Sites::Cells => (0..self.mesh.cells.len()).flat_map(corners).collect(),
            Sites::Patches => self.patches.iter().flat_map(|patch| corners(patch.cell)).collect(),
        }
    }
}
