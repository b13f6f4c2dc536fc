//! `first-wall.vtp`: what a run that failed had started from.

use super::vtk::surface_bytes;
use crate::error::Result;
use crate::fem::Domain;
use crate::forward::Window;
use crate::quantities::Surface;
use crate::scan::Grid;

pub const FIRST_WALL_FILE: &str = "first-wall.vtp";

pub fn first_wall_bytes<const D: usize>(grid: &Grid, walls: &[(Window, Domain<D>)]) -> Result<Vec<u8>> {
    let (mut points, mut connectivity) = (Vec::new(), Vec::new());
    for (window, domain) in walls {
        let surface = Surface::of(domain);
        connectivity.extend(surface.connectivity.iter().map(|point| points.len() + point));
        points.extend(surface.points.iter().map(|&point| window.to_world(grid, point)));
    }
    surface_bytes(&points, D, &connectivity, Vec::new())
}
