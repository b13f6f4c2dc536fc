//! The cells that carry unknowns, their nodes, and the constraints on hanging corners.

use super::{Brick, CORNERS, Octant};
use crate::linear::Vec3;
use rayon::prelude::*;
use rstar::{RTree, primitives::GeomWithData};
use rustc_hash::FxHashMap;
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub octant: Octant,
    /// The corners, hanging or not.
    pub vertices: [u32; CORNERS],
    /// The nodes that the cell's values depend on: each corner's own, or the parent's corner for a hanging one.
    pub nodes: [u32; CORNERS],
    /// A bit for each corner that lies inside an edge or face of a coarser cell.
    pub hanging: u8,
}

impl Cell {
    /// The places in `nodes`, and their weights, that give the value at `corner`.
    pub fn constraint(&self, corner: usize) -> impl Iterator<Item = (usize, f64)> {
        // A hanging corner is the middle of the parent's edge or face that it spans with the shared corner.
        let span = if self.hanging >> corner & 1 == 1 { corner ^ self.octant.place_in_parent() } else { 0 };
        let weight = 1.0 / f64::from(1u32 << span.count_ones());
        (0..=span).filter(move |part| part & !span == 0).map(move |part| (corner ^ part, weight))
    }
}

/// Some leaves of a balanced tree, with a continuous multilinear space on them.
#[derive(Clone)]
pub struct Mesh<const D: usize> {
    pub brick: Brick<D>,
    pub cells: Vec<Cell>,
    /// The nodes in lexicographic order, with the longest axis slowest; then the hanging vertices.
    pub vertices: Vec<Vec3>,
    pub node_count: usize,
    /// The finest level present.
    pub depth: u8,
    lookup: FxHashMap<Octant, u32>,
    pub(super) node_tree: OnceLock<RTree<GeomWithData<[f64; 3], u32>>>,
}

impl<const D: usize> Mesh<D> {
    pub fn new(brick: Brick<D>, leaves: &[Octant]) -> Self {
        let lookup: FxHashMap<Octant, u32> = leaves.iter().copied().zip(0..).collect();
        let depth = leaves.iter().map(|leaf| leaf.level).max().unwrap_or(0);
        let hanging: Vec<u8> = leaves.par_iter().map(|&leaf| hanging_corners(&brick, leaf, &lookup)).collect();

        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| std::cmp::Reverse(brick.count(0, axis)));
        let mut index = FxHashMap::default();
        for (leaf, mask) in leaves.iter().zip(&hanging) {
            index.extend((0..1 << D).map(|corner| (leaf.corner(corner, depth), u32::from(mask >> corner & 1))));
        }
        let mut sorted: Vec<([u32; 3], u32)> = index.iter().map(|(&place, &hangs)| (place, hangs)).collect();
        sorted.par_sort_unstable_by_key(|(place, hangs)| (*hangs, axes.map(|axis| place[axis])));
        index.extend(sorted.iter().map(|entry| entry.0).zip(0..));

        let cells = (leaves, hanging)
            .into_par_iter()
            .map(|(&octant, hanging)| {
                let mut cell = Cell { octant, vertices: [0; CORNERS], nodes: [0; CORNERS], hanging };
                for corner in 0..1 << D {
                    cell.vertices[corner] = index[&octant.corner(corner, depth)];
                    cell.nodes[corner] = match octant.parent() {
                        Some(parent) if hanging >> corner & 1 == 1 => index[&parent.corner(corner, depth)],
                        _ => cell.vertices[corner],
                    };
                }
                cell
            })
            .collect();
        Self {
            brick,
            cells,
            vertices: sorted.iter().map(|entry| brick.corner(Octant { level: depth, index: entry.0 }, 0)).collect(),
            node_count: sorted.partition_point(|entry| entry.1 == 0),
            depth,
            lookup,
            node_tree: OnceLock::new(),
        }
    }

    pub fn nodes(&self) -> &[Vec3] {
        &self.vertices[..self.node_count]
    }

    /// The number of the cell that is `octant`.
    pub fn find(&self, octant: Octant) -> Option<usize> {
        self.lookup.get(&octant).map(|&cell| cell as usize)
    }
}

fn hanging_corners<const D: usize>(brick: &Brick<D>, leaf: Octant, cells: &FxHashMap<Octant, u32>) -> u8 {
    let Some(parent) = leaf.parent() else { return 0 };
    let shared = leaf.place_in_parent();
    let mut mask = 0;
    for axes in 1..1 << D {
        if brick.towards(parent, shared, axes).is_some_and(|coarse| cells.contains_key(&coarse)) {
            // That coarse cell touches the corners that agree with the shared one along `axes`.
            (0..1 << D).filter(|&c| c != shared && (c ^ shared) & axes == 0).for_each(|c| mask |= 1 << c);
        }
    }
    mask
}
