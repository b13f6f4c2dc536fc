//! From an image's components to the velocity that a model observes.

use super::{Image, VectorAxes};
use crate::error::Fault;

impl Image {
    /// One frame as `components` velocities along the grid's axes, laid out as in
    /// [`Scan::velocity`](super::Scan::velocity). `convert` turns a stored value into m/s.
    ///
    /// One component means the through-plane one, and two the in-plane ones.
    pub fn velocity(
        &self,
        frame: usize,
        components: usize,
        convert: impl Fn(f64) -> f64,
    ) -> Result<Vec<[f64; 3]>, Fault> {
        self.check_components(components)?;
        let voxel = |stored: &[f64]| {
            let mut vector = [0.0; 3];
            for (entry, &value) in vector.iter_mut().zip(stored) {
                *entry = convert(value);
            }
            if self.components > 1 && self.vector_axes == VectorAxes::World {
                vector = self.grid.vector_to_local(vector);
            }
            if components == 1 && self.components == 3 {
                vector[0] = vector[2];
            }
            vector[components..].fill(0.0);
            if !vector.iter().all(|value| value.is_finite()) {
                vector[..components].fill(f64::NAN);
            }
            vector
        };
        Ok(self.frame(frame).chunks_exact(self.components).map(voxel).collect())
    }

    fn check_components(&self, components: usize) -> Result<(), Fault> {
        if self.components != components && self.components != 3 {
            let needed = ["1 or 3", "2 or 3", "3"][components - 1];
            let remedy = if self.components == 1 && self.frames > 1 {
                "if the frames are components, put them in the fifth dimension or set the vector intent"
            } else {
                "give an image with all the components, or choose the model that fits it"
            };
            return Err(Fault::new(
                format!(
                    "the image has {} component(s) in {} frame(s), but the model needs {needed} components",
                    self.components, self.frames
                ),
                remedy,
            ));
        }
        let tilted = self.grid.direction[2][2].abs() < 1.0 - 1e-6;
        if self.components == 2 && self.vector_axes == VectorAxes::World && tilted {
            return Err(Fault::new(
                "two world components do not fix a vector in a plane that is tilted out of x–y",
                "save all three components",
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scan::Grid;

    /// One voxel whose grid axes are the world's y, z and x.
    fn voxel(values: &[f64], vector_axes: VectorAxes) -> Image {
        let steps = [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]];
        Image {
            grid: Grid::from_steps([1; 3], [0.0; 3], steps).unwrap(),
            components: values.len(),
            frames: 1,
            values: values.to_vec(),
            name: String::new(),
            length_unit: None,
            vector_axes,
            timed: false,
        }
    }

    fn velocity(values: &[f64], axes: VectorAxes, components: usize) -> Result<[f64; 3], Fault> {
        Ok(voxel(values, axes).velocity(0, components, |value| 10.0 * value)?[0])
    }

    #[test]
    fn world_vectors_are_turned_and_grid_vectors_are_not() {
        let values = [1.0, 2.0, 3.0];
        assert_eq!(velocity(&values, VectorAxes::World, 3).unwrap(), [20.0, 30.0, 10.0]);
        assert_eq!(velocity(&values, VectorAxes::World, 2).unwrap(), [20.0, 30.0, 0.0]);
        assert_eq!(velocity(&values, VectorAxes::World, 1).unwrap(), [10.0, 0.0, 0.0]);
        assert_eq!(velocity(&values, VectorAxes::Grid, 3).unwrap(), [10.0, 20.0, 30.0]);
        assert_eq!(velocity(&[4.0], VectorAxes::World, 1).unwrap(), [40.0, 0.0, 0.0]);
    }

    #[test]
    fn only_an_observed_component_can_blank_a_voxel() {
        let values = [f64::INFINITY, 2.0, 3.0];
        assert_eq!(velocity(&values, VectorAxes::World, 2).unwrap(), [20.0, 30.0, 0.0]);
        let blank = velocity(&values, VectorAxes::Grid, 2).unwrap();
        assert!(blank[0].is_nan() && blank[1].is_nan() && blank[2] == 0.0);
    }

    #[test]
    fn missing_components_are_not_invented() {
        assert!(velocity(&[1.0], VectorAxes::Grid, 3).is_err());
        assert!(velocity(&[1.0, 2.0], VectorAxes::Grid, 1).is_err());
        assert!(velocity(&[1.0, 2.0], VectorAxes::World, 2).is_err());
    }
}
