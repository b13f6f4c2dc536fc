//! Multifrontal LU on faer's dense kernels.
//!
//! faer's own sparse LU takes five times the time and memory on these matrices. Pivoting stays inside each
//! front, so a caller must check the residual; the Krylov method around this solver does.

use super::block::{BlockMatrix, flipped};
use super::dissection::Dissection;
use super::{Side, Vec3};
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rustc_hash::FxHashMap;

/// One elimination step, for the front `[F₁₁ F₁₂; F₂₁ F₂₂]`.
struct Front {
    pivots: Vec<u32>,
    border: Vec<u32>,
    /// `F₁₁⁻¹`.
    inverse: Mat<f64>,
    /// `F₂₁`.
    below: Mat<f64>,
    /// `F₁₁⁻¹ F₁₂`.
    beside: Mat<f64>,
}

pub(super) struct Direct<const B: usize> {
    /// In the order of elimination.
    fronts: Vec<Front>,
}

struct Factoring<'a, const B: usize> {
    matrix: &'a BlockMatrix<B>,
    transpose: BlockMatrix<B>,
    /// Each node's depth in the dissection. Its neighbours of lesser depth are eliminated later.
    depths: Vec<u32>,
}

impl<const B: usize> Factoring<'_, B> {
    fn record_depths(&mut self, part: &Dissection, depth: u32) {
        part.pivots.iter().for_each(|&node| self.depths[node as usize] = depth);
        part.halves.iter().flat_map(|halves| halves.iter()).for_each(|half| self.record_depths(half, depth + 1));
    }

    /// The fronts of `part`, its own last, and the Schur complement on that front's border.
    fn eliminate(&self, part: &Dissection, depth: u32) -> (Vec<Front>, Mat<f64>) {
        let children: Vec<_> = part.halves.as_ref().map_or_else(Vec::new, |halves| {
            <[_; 2]>::from(rayon::join(
                || self.eliminate(&halves[0], depth + 1),
                || self.eliminate(&halves[1], depth + 1),
            ))
            .into()
        });
        let border_of = |fronts: &[Front]| fronts[fronts.len() - 1].border.clone();
        let mut border: Vec<u32> = children.iter().flat_map(|child| border_of(&child.0)).collect();
        border.extend(part.pivots.iter().flat_map(|&node| self.matrix.columns(node as usize)));
        border.retain(|&node| self.depths[node as usize] < depth);
        border.sort_unstable();
        border.dedup();
        let place: FxHashMap<u32, usize> = part.pivots.iter().chain(&border).copied().zip((0..).step_by(B)).collect();

        let (p, size) = (B * part.pivots.len(), B * place.len());
        let mut front = Mat::<f64>::zeros(size, size);
        for (&node, i) in part.pivots.iter().zip((0..).step_by(B)) {
            // The pattern is symmetric, so the two rows run over the same columns.
            for ((other, out), (_, back)) in self.matrix.row(node as usize).zip(self.transpose.row(node as usize)) {
                let Some(&j) = place.get(&(other as u32)) else { continue };
                for (r, c) in (0..B).flat_map(|r| (0..B).map(move |c| (r, c))) {
                    front[(i + r, j + c)] = out[c][r];
                    front[(j + c, i + r)] = back[c][r];
                }
            }
        }
        let mut fronts = Vec::new();
        for (mut below, complement) in children {
            let targets: Vec<usize> = border_of(&below).iter().flat_map(|node| place[node]..place[node] + B).collect();
            for (source, &target) in targets.iter().enumerate() {
                let column = front.col_as_slice_mut(target);
                targets.iter().zip(complement.col_as_slice(source)).for_each(|(&row, value)| column[row] += value);
            }
            fronts.append(&mut below);
        }

        let (f11, f12, f21, f22) = front.as_ref().split_at(p, p);
        let inverse = f11.partial_piv_lu().inverse();
        let (mut beside, mut complement) = (Mat::zeros(p, size - p), f22.to_owned());
        matmul(&mut beside, Accum::Replace, &inverse, f12, 1.0, Par::Seq);
        matmul(&mut complement, Accum::Add, f21, &beside, -1.0, Par::Seq);
        fronts.push(Front { pivots: part.pivots.clone(), border, inverse, below: f21.to_owned(), beside });
        (fronts, complement)
    }
}

/// `y += factor * matrix * x`.
fn accumulate(y: &mut [f64], factor: f64, matrix: MatRef<f64>, x: &[f64]) {
    let y = MatMut::from_column_major_slice_mut(y, matrix.nrows(), 1);
    matmul(y, Accum::Add, matrix, MatRef::from_column_major_slice(x, x.len(), 1), factor, Par::Seq);
}

impl<const B: usize> Direct<B> {
    /// Factors a matrix with a symmetric pattern, whose nodes lie at `positions`.
    pub fn new(matrix: &BlockMatrix<B>, positions: &[Vec3]) -> Self {
        let tree = Dissection::new(matrix, positions);
        let mut factoring =
            Factoring { matrix, transpose: matrix.transposed(flipped), depths: vec![0; positions.len()] };
        factoring.record_depths(&tree, 0);
        Self { fronts: factoring.eliminate(&tree, 0).0 }
    }

    pub fn solve(&self, rhs: &[f64], side: Side) -> Vec<f64> {
        let mut x = rhs.as_chunks::<B>().0.to_vec();
        let read = |x: &[[f64; B]], nodes: &[u32], into: &mut Vec<f64>| {
            into.clear();
            into.extend(nodes.iter().flat_map(|&node| x[node as usize]));
        };
        let write = |x: &mut [[f64; B]], nodes: &[u32], from: &[f64]| {
            nodes.iter().zip(from.as_chunks::<B>().0).for_each(|(&node, value)| x[node as usize] = *value);
        };
        let (mut own, mut border, mut spare) = (Vec::new(), Vec::new(), Vec::new());
        let mut replace = |own: &mut Vec<f64>, matrix: MatRef<f64>| {
            spare.clear();
            spare.resize(own.len(), 0.0);
            accumulate(&mut spare, 1.0, matrix, own);
            std::mem::swap(own, &mut spare);
        };
        for front in &self.fronts {
            read(&x, &front.pivots, &mut own);
            read(&x, &front.border, &mut border);
            if side == Side::Forward {
                replace(&mut own, front.inverse.as_ref());
                accumulate(&mut border, -1.0, front.below.as_ref(), &own);
                write(&mut x, &front.pivots, &own);
            } else {
                accumulate(&mut border, -1.0, front.beside.transpose(), &own);
            }
            write(&mut x, &front.border, &border);
        }
        for front in self.fronts.iter().rev() {
            read(&x, &front.pivots, &mut own);
            read(&x, &front.border, &mut border);
            if side == Side::Forward {
                accumulate(&mut own, -1.0, front.beside.as_ref(), &border);
            } else {
                accumulate(&mut own, -1.0, front.below.transpose(), &border);
                replace(&mut own, front.inverse.transpose());
            }
            write(&mut x, &front.pivots, &own);
        }
        x.into_flattened()
    }
}
