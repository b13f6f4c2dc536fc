//! Surfaces for tests, and their STL files, written without the code under test.

use super::Triangle;
use crate::linear::Vec3;
use nalgebra::Rotation3;
use std::f64::consts::TAU;

/// A prism of `sides` sides from the origin along z, turned by `turn` about the origin.
pub fn prism(sides: usize, radius: f64, length: f64, capped: bool, turn: Vec3) -> Vec<Triangle> {
    let corner = |k: usize, z: f64| {
        let (sin, cos) = (TAU * ((k % sides) as f64 + 0.5) / sides as f64).sin_cos();
        Vec3::new(radius * cos, radius * sin, z)
    };
    let triangles = (0..sides).flat_map(|k| {
        let [a, b, c, d] = [corner(k, 0.0), corner(k + 1, 0.0), corner(k + 1, length), corner(k, length)];
        [[a, b, c], [a, c, d], [Vec3::zeros(), b, a], [length * Vec3::z(), d, c]].into_iter().take(if capped {
            4
        } else {
            2
        })
    });
    triangles.map(|triangle| triangle.map(|x| Rotation3::new(turn) * x)).collect()
}

pub fn ascii_stl(triangles: &[Triangle]) -> String {
    let facet = |triangle: &Triangle| {
        let vertices: String =
            triangle.iter().map(|x| format!("  vertex {:e} {:e} {:e}\n", x.x as f32, x.y as f32, x.z as f32)).collect();
        format!("facet normal 0 0 0\n outer loop\n{vertices} endloop\nendfacet\n")
    };
    format!("solid name\n{}endsolid name\n", triangles.iter().map(facet).collect::<String>())
}

pub fn binary_stl(header: &str, triangles: &[Triangle]) -> Vec<u8> {
    let mut bytes = format!("{header:80}").into_bytes();
    bytes.extend((triangles.len() as u32).to_le_bytes());
    for triangle in triangles {
        bytes.extend([0; 12]);
        bytes.extend(triangle.iter().flatten().flat_map(|&x| (x as f32).to_le_bytes()));
        bytes.extend([0; 2]);
    }
    bytes
}
