//! A vessel's surface: where its ends are, open or capped, and the wall that runs on through them.

use super::triangles::Enclosed;
use super::{Cap, Mouth, Triangle};
use super::{Lattice, LatticeField, LevelSet};
use crate::error::Fault;
use crate::linear::Vec3;
use crate::scan::Grid;
use rustc_hash::FxHashMap;
use std::f64::consts::PI;

/// Over the surface's size: how close two vertices are if they are one, and how flat a cap is.
const WELD: f64 = 1e-6;
const FLATNESS: f64 = 2e-4;
/// An end has at least this share of the surface's area. A smaller hole is a flaw.
const LEAST_END: f64 = 1e-4;

type Edge = [usize; 2];

fn edges_of([a, b, c]: [usize; 3]) -> [Edge; 3] {
    [[a, b], [b, c], [c, a]].map(|[a, b]| [a.min(b), a.max(b)])
}

/// The edges that an odd number of `triangles` have.
fn border(triangles: impl Iterator<Item = [usize; 3]>) -> Vec<Edge> {
    let mut edges: Vec<Edge> = triangles.flat_map(edges_of).collect();
    edges.sort_unstable();
    edges.chunk_by(|a, b| a == b).filter(|run| run.len() % 2 == 1).map(|run| run[0]).collect()
}

/// A border as closed walks that do not touch themselves. Each vertex has an even number of its edges, so every
/// walk comes back to one that it has passed.
fn loops(border: &[Edge]) -> Vec<Vec<usize>> {
    let mut next = FxHashMap::<usize, Vec<usize>>::default();
    border.iter().flat_map(|&[a, b]| [[a, b], [b, a]]).for_each(|[from, to]| next.entry(from).or_default().push(to));
    let mut loops = Vec::new();
    for &[start, _] in border {
        let (mut walk, mut at) = (vec![start], start);
        while let Some(to) = next.entry(at).or_default().pop() {
            next.entry(to).or_default().retain(|&back| back != at);
            match walk.iter().rposition(|&passed| passed == to) {
                Some(place) => loops.push([walk.split_off(place + 1), vec![to]].concat()),
                None => walk.push(to),
            }
            at = to;
        }
    }
    loops
}

fn sides(rim: &[Vec3]) -> impl Iterator<Item = (Vec3, Vec3)> {
    rim.iter().copied().zip(rim.iter().copied().cycle().skip(1))
}

fn fan(rim: &[Vec3], centre: Vec3) -> impl Iterator<Item = Triangle> {
    sides(rim).map(move |(a, b)| [centre, a, b])
}

fn area_vector([a, b, c]: Triangle) -> Vec3 {
    (b - a).cross(&(c - a)) / 2.0
}

/// A place where the fluid may enter or leave.
pub struct End {
    pub mouth: Mouth,
    /// Whether it is a port even if the user does not name it.
    pub certain: bool,
    rim: Vec<Vec3>,
    /// The triangles that cap it; none if it is open.
    lid: Vec<usize>,
}

impl End {
    /// Its normal may point either way.
    fn new(rim: Vec<Vec3>, lid: Vec<usize>) -> Self {
        let total: Vec3 = fan(&rim, rim[0]).map(area_vector).sum();
        let (area, normal) = (total.norm(), total.try_normalize(0.0).unwrap_or_default());
        let moment: Vec3 = fan(&rim, rim[0]).map(|t| area_vector(t).dot(&normal) * (t[0] + t[1] + t[2]) / 3.0).sum();
        let centre = if area > 0.0 { moment / area } else { rim[0] };
        let reach = rim.iter().map(|point| (point - centre).norm()).fold(0.0, f64::max);
        let near_rim = sides(&rim).flat_map(|(a, b)| [0.0, 0.25, 0.5, 0.75].map(|t| a.lerp(&b, t).lerp(&centre, 0.1)));
        let points = std::iter::once(centre).chain(near_rim).collect();
        let mouth = Mouth { plane: Cap { centre, normal, reach }, face: None, area, points };
        Self { mouth, certain: lid.is_empty(), rim, lid }
    }
}

pub struct Shell {
    points: Vec<Vec3>,
    triangles: Vec<[usize; 3]>,
    /// The triangles that close the flaws.
    patches: Vec<Triangle>,
    pub ends: Vec<End>,
    /// The small holes that were closed.
    pub flaws: usize,
    pub bounds: [Vec3; 2],
}

impl Shell {
    pub fn new(soup: &[Triangle]) -> Result<Self, Fault> {
        let bounds = soup.iter().flatten().fold([soup[0][0]; 2], |[low, high], x| [low.inf(x), high.sup(x)]);
        let (size, mut points, mut known) = ((bounds[1] - bounds[0]).norm(), Vec::new(), FxHashMap::default());
        let mut weld = |x: Vec3| {
            *known.entry(((x - bounds[0]) / (WELD * size)).map(|steps| steps.round() as i64)).or_insert_with(|| {
                points.push(x);
                points.len() - 1
            })
        };
        let mut triangles: Vec<[usize; 3]> = soup.iter().map(|triangle| triangle.map(&mut weld)).collect();
        // A triangle that is given twice would cancel itself.
        triangles.iter_mut().for_each(|triangle| triangle.sort_unstable());
        triangles.retain(|[a, b, c]| a != b && b != c);
        triangles.sort_unstable();
        triangles.dedup();
        if triangles.len() < 4 || (bounds[1] - bounds[0]).min() <= FLATNESS * size {
            return Err(Fault::new("the surface encloses no volume", "give the whole wall of the vessel"));
        }
        let mut shell = Self { points, triangles, patches: Vec::new(), ends: Vec::new(), flaws: 0, bounds };
        let least = LEAST_END * (0..shell.triangles.len()).map(|t| area_vector(shell.triangle(t)).norm()).sum::<f64>();
        for walk in loops(&border(shell.triangles.iter().copied())) {
            let end = End::new(walk.iter().map(|&point| shell.points[point]).collect(), Vec::new());
            if end.mouth.area >= least {
                shell.ends.push(end);
            } else {
                shell.patches.extend(fan(&end.rim, end.rim[0]));
                shell.flaws += 1;
            }
        }
        shell.add_caps(least);
        let inside = shell.closed();
        for Cap { centre, normal, reach } in shell.ends.iter_mut().map(|end| &mut end.mouth.plane) {
            // A ragged rim's fan has its tip at the centre, so the two sides differ there too.
            if inside.contains(*centre + 0.01 * *reach * *normal) {
                *normal = -*normal;
            }
        }
        shell.ends.sort_by(|a, b| b.mouth.area.total_cmp(&a.mouth.area));
        Ok(shell)
    }

    fn triangle(&self, number: usize) -> Triangle {
        self.triangles[number].map(|point| self.points[point])
    }

    pub fn tolerance(&self) -> f64 {
        FLATNESS * (self.bounds[1] - self.bounds[0]).norm()
    }

    /// The signed distance at each voxel of `grid`. The ends are drawn out, so that they may lie on its faces.
    pub fn distances(&self, grid: &Grid) -> Vec<f64> {
        let wall = self.wall(&Vec::from_iter((0..self.ends.len()).filter(|&end| self.ends[end].certain)));
        let centres = Lattice { dims: grid.dims, origin: Vec3::from(grid.spacing) / 2.0, spacing: grid.spacing.into() };
        LatticeField::from_fn(centres, |local| wall.value(grid.to_world(local.into()).into())).values
    }

    /// The surface with its open ends closed.
    pub fn closed(&self) -> Enclosed {
        let open = self.ends.iter().filter(|end| end.lid.is_empty());
        let lids = open.flat_map(|end| fan(&end.rim, end.mouth.plane.centre)).collect();
        Enclosed::new((0..self.triangles.len()).map(|t| self.triangle(t)).chain(self.patches.clone()).collect(), lids)
    }

    /// Finds the flat regions from whose one rim the surface turns away by over 45°, nearly all round and to one side.
    fn add_caps(&mut self, least_area: f64) {
        let mut around = FxHashMap::<Edge, Vec<usize>>::default();
        for (number, &triangle) in self.triangles.iter().enumerate() {
            edges_of(triangle).into_iter().for_each(|edge| around.entry(edge).or_default().push(number));
        }
        let areas: Vec<Vec3> = (0..self.triangles.len()).map(|t| area_vector(self.triangle(t))).collect();
        let mut seeds: Vec<usize> = (0..areas.len()).collect();
        seeds.sort_by(|&a, &b| areas[b].norm().total_cmp(&areas[a].norm()));
        let (mut owner, mut caps) = (vec![usize::MAX; areas.len()], Vec::new());
        for seed in seeds {
            let Some(normal) = areas[seed].try_normalize(0.0).filter(|_| owner[seed] == usize::MAX) else { continue };
            let height = |x: Vec3| normal.dot(&(x - self.triangle(seed)[0]));
            let (mut region, mut next) = (vec![seed], 0);
            owner[seed] = seed;
            while let Some(&from) = region.get(next) {
                for &to in edges_of(self.triangles[from]).iter().flat_map(|edge| &around[edge]) {
                    if owner[to] == usize::MAX && self.triangle(to).iter().all(|&x| height(x).abs() < self.tolerance())
                    {
                        owner[to] = seed;
                        region.push(to);
                    }
                }
                next += 1;
            }
            if region.len() < 2 || region.iter().map(|&t| areas[t].norm()).sum::<f64>() < least_area {
                continue;
            }
            let rim = border(region.iter().map(|&t| self.triangles[t]));
            let length = |&[a, b]: &Edge| (self.points[a] - self.points[b]).norm();
            let turn = |edge: &Edge| {
                let beyond = around[edge].iter().find(|&&t| owner[t] != seed)?;
                let steep = areas[*beyond].normalize().dot(&normal).abs() < (PI / 4.0).cos();
                steep.then(|| length(edge) * self.triangle(*beyond).map(height).iter().sum::<f64>().signum())
            };
            if let [walk] = &loops(&rim)[..]
                && rim.iter().filter_map(turn).sum::<f64>().abs() > 0.9 * rim.iter().map(length).sum::<f64>()
            {
                caps.push((End::new(walk.iter().map(|&point| self.points[point]).collect(), region), rim));
            }
        }
        // The sides of a square duct are flat too, and a flat end of an open surface may be meant as a wall.
        let all_closed = self.ends.is_empty();
        let rims: Vec<Vec<Edge>> = caps.iter().map(|cap| cap.1.clone()).collect();
        for (end, rim) in caps {
            let touched = rims.iter().filter(|other| other.iter().any(|edge| rim.binary_search(edge).is_ok())).count();
            self.ends.push(End { certain: all_closed && touched == 1, ..end });
        }
    }

    /// The wall with the ends numbered in `ports` drawn out into straight tubes, so that its level set is smooth
    /// across them. Every open end must be among them.
    pub fn wall(&self, ports: &[usize]) -> Enclosed {
        let (inside, mut kept) = (self.closed(), vec![true; self.triangles.len()]);
        let (mut walls, mut lids) = (self.patches.clone(), Vec::new());
        for End { mouth, rim, lid, .. } in ports.iter().map(|&port| &self.ends[port]) {
            let Cap { centre, normal, reach } = mouth.plane;
            // The tube is two radii long, or stops short of another part of the vessel.
            let meets = |length: f64| mouth.points.iter().any(|x| inside.contains(x + length * normal));
            let free = (2..=8).map(|quarters| f64::from(quarters) * reach / 4.0).take_while(|&length| !meets(length));
            let shift = free.last().unwrap_or(reach / 4.0) * normal;
            walls.extend(sides(rim).flat_map(|(a, b)| [[a, b, b + shift], [a, b + shift, a + shift]]));
            lids.extend(fan(rim, centre).map(|triangle| triangle.map(|x| x + shift)));
            lid.iter().for_each(|&triangle| kept[triangle] = false);
        }
        walls.extend((0..kept.len()).filter(|&t| kept[t]).map(|t| self.triangle(t)));
        Enclosed::new(walls, lids)
    }
}
