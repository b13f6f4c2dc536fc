//! `flow.vtu`: the adaptive mesh with the flow on it.

use super::Setting;
use super::surface::Surface;
use super::vtk::{Array, mesh_bytes};
use crate::error::Result;
use crate::forward::Flow;
use crate::geometry::distance_to;

/// `surfaces` are those of `flows`. A quadratic cell is written as the linear ones between its nodes.
pub fn flow_file<const D: usize, const B: usize>(
    setting: &Setting,
    flows: &[Flow<D, B>],
    surfaces: &[Surface],
) -> Result<Vec<u8>> {
    let (mut points, mut connectivity, mut levels) = (Vec::new(), Vec::new(), Vec::new());
    let [mut velocity, mut pressure, mut phase, mut distance] = [const { Vec::new() }; 4];
    for (flow, surface) in flows.iter().zip(surfaces) {
        let mesh = &flow.domain.mesh;
        for (cell, corners) in mesh.cells.iter().flat_map(|cell| mesh.boxes(cell).map(move |corners| (cell, corners))) {
            connectivity.extend(corners.iter().map(|&vertex| points.len() + vertex as usize));
            levels.push(f64::from(cell.octant.level));
        }
        for (&vertex, node) in mesh.vertices.iter().zip(mesh.sampling(&mesh.vertices).apply::<B>(&flow.state).chunks(B))
        {
            points.push(flow.window.to_world(setting.grid, vertex));
            velocity.extend(setting.written(setting.velocity(flow, node)));
            pressure.push(setting.pressure(flow, node));
        }
        // Near the wall, the level set over its slope is the distance. Deeper in, the nearest wall point gives it.
        let to_wall = distance_to(surface.points.clone());
        for (&vertex, &level_set) in mesh.vertices.iter().zip(flow.domain.level_set()) {
            let nearest = if surface.points.is_empty() { mesh.brick.extent().norm() } else { to_wall(vertex) };
            let close = nearest < 2.0 * mesh.edge();
            let size = if close { nearest.min(level_set.abs() / flow.wall.gradient(vertex).norm()) } else { nearest };
            phase.push(
                flow.domain.phase.map_or(f64::from(level_set < 0.0), |phase| phase.at(size.copysign(level_set)).0),
            );
            distance.push(size.copysign(level_set) * flow.window.unit);
        }
    }
    let point_data = vec![
        Array { name: "velocity", components: setting.written_components(), values: velocity },
        Array::scalar("pressure", pressure),
        Array::scalar("phase_field", phase),
        Array::scalar("signed_distance", distance),
    ];
    mesh_bytes(&points, 1 << D, &connectivity, point_data, vec![Array::scalar("level", levels)])
}
