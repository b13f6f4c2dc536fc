//! The model of a cine slice whose wall may move, and whose profile may depart from Womersley's.

use super::model::{DenseModel, ForwardModel, ModelFailure, Sensitivity, Vectors};
use crate::inverse::observation::{FrameImage, Prediction, Scanner, SignalLikelihood};
use crate::inverse::parameters::{CycleUnknowns, PolarWall};
use crate::linear::LinearFailure;
use crate::linear::dense::{add_product, product, times};
use crate::linear::vector::{add_scaled, norm};
use crate::parallel;
use faer::Mat;
use nalgebra::{Matrix2, Vector2};

/// The frames whose Jacobians are held at once. More would only take memory.
const FRAMES_AT_ONCE: usize = 8;

pub struct MovingLumen {
    pub unknowns: CycleUnknowns,
    pub scanner: Scanner,
    pub likelihood: SignalLikelihood,
    /// The time of each frame, over the period.
    pub phases: Vec<f64>,
}

pub struct LumenState {
    /// The description of each frame.
    pub frames: Vec<Vec<f64>>,
    pub images: Vec<FrameImage>,
    /// It has no voxels: its values are residuals in standard deviations.
    prediction: Prediction,
}

/// Multiplies each pair of rows by its own matrix.
fn by_pairs(matrix: &Mat<f64>, factors: &[Matrix2<f64>]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |row, column| {
        factors[row / 2].row(row % 2).tr_dot(&Vector2::new(matrix[(row & !1, column)], matrix[(row | 1, column)]))
    })
}

/// Adds `matrix` times a frame's `weights` to `sum`, which has a column for each parameter.
fn add_expanded(sum: &mut Mat<f64>, matrix: &Mat<f64>, weights: &[(usize, usize, f64)]) {
    weights.iter().for_each(|&(number, place, weight)| {
        add_scaled(sum.col_as_slice_mut(number), weight, matrix.col_as_slice(place))
    });
}

impl MovingLumen {
    /// The derivative of one frame's standardised errors by its description.
    fn jacobian(&self, state: &LumenState, frame: usize) -> Mat<f64> {
        by_pairs(&self.scanner.image(&state.frames[frame], true).jacobian, &self.likelihood.weights[frame])
    }

    fn weights(&self, frame: usize) -> Vec<(usize, usize, f64)> {
        self.unknowns.weights(Some(self.phases[frame]))
    }

    /// Adds the gradient of one frame's part of some `errors` to `sum`.
    fn add_gradient(&self, frame: usize, jacobian: &Mat<f64>, errors: &[f64], sum: &mut [f64]) {
        let slopes = times(jacobian.transpose(), &errors[frame * jacobian.nrows()..][..jacobian.nrows()]);
        self.weights(frame).into_iter().for_each(|(number, place, weight)| sum[number] += weight * slopes[place]);
    }
}

impl ForwardModel for MovingLumen {
    type State = LumenState;

    fn solve(&self, parameters: &[f64], _: Option<&LumenState>) -> Result<LumenState, ModelFailure> {
        LinearFailure::check_interruption()?;
        let frames =
            Vec::from_iter((0..self.phases.len()).map(|frame| self.unknowns.frame(&self.weights(frame), parameters)));
        let images = parallel::each(&frames, 1, |frame| self.scanner.image(frame, false));
        let values = self.likelihood.residual(&images);
        if !norm(&values).is_finite() || images.iter().any(|image| image.fraction.iter().sum::<f64>() < 0.5) {
            return Err(ModelFailure::NoFluid);
        }
        Ok(LumenState { frames, images, prediction: Prediction { voxels: Vec::new(), values } })
    }

    fn prediction(state: &LumenState) -> &Prediction {
        &state.prediction
    }

    fn linearise<'a>(&'a self, state: &'a LumenState) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        Ok(Box::new(Jacobians(self, parallel::map(self.phases.len(), 1, |frame| self.jacobian(state, frame)))))
    }

    fn wall_travel(&self, state: &LumenState, change: &[f64]) -> f64 {
        let travel = |frame: usize| {
            let (wall, change) = (
                PolarWall::of(&state.frames[frame]),
                PolarWall::of(&self.unknowns.expand(&self.weights(frame), change)),
            );
            change.centre().norm() + wall.radius() * (change.0[2].abs() + (change.reach() / change.radius()).ln())
        };
        (0..self.phases.len()).map(travel).fold(0.0, f64::max)
    }
}

impl DenseModel for MovingLumen {
    /// Each frame adds the Gram matrix of its own Jacobian. The pixels' steady signals take their Schur complement away.
    fn normal_equations(&self, state: &LumenState) -> Result<(Mat<f64>, Vec<f64>), ModelFailure> {
        let (count, steady) = (self.unknowns.len(), &self.likelihood.steady);
        let roots = Vec::from_iter(
            steady.iter().map(|own| own.1.cholesky().map_or(Matrix2::zeros(), |factors| factors.l().transpose())),
        );
        let textured = Vec::from_iter((0..2 * steady.len()).filter(|row| steady[row / 2].0 > 2e-6));
        let (mut matrix, mut gradient, mut coupling) =
            (Mat::zeros(count, count), vec![0.0; count], Mat::zeros(textured.len(), count));
        let of_frame = |&frame: &usize| {
            let (jacobian, mut half) = (self.jacobian(state, frame), Mat::zeros(self.unknowns.frame_length(), count));
            add_expanded(&mut half, &product(jacobian.transpose(), jacobian.as_ref()), &self.weights(frame));
            let pull = by_pairs(
                &jacobian,
                &Vec::from_iter(
                    roots.iter().zip(&self.likelihood.weights[frame]).map(|(root, weight)| root * weight.transpose()),
                ),
            );
            (
                half.transpose().to_owned(),
                Mat::from_fn(textured.len(), pull.ncols(), |row, place| pull[(textured[row], place)]),
                jacobian,
            )
        };
        for frames in Vec::from_iter(0..self.phases.len()).chunks(FRAMES_AT_ONCE) {
            LinearFailure::check_interruption()?;
            for (&frame, (half, pull, jacobian)) in frames.iter().zip(parallel::each(frames, 1, of_frame)) {
                let weights = self.weights(frame);
                parallel::join(
                    || add_expanded(&mut matrix, &half, &weights),
                    || add_expanded(&mut coupling, &pull, &weights),
                );
                self.add_gradient(frame, &jacobian, &state.prediction.values, &mut gradient);
            }
        }
        add_product(matrix.as_mut(), -1.0, coupling.transpose(), coupling.as_ref());
        Ok((matrix, gradient))
    }
}

struct Jacobians<'a>(&'a MovingLumen, Vec<Mat<f64>>);

impl Sensitivity for Jacobians<'_> {
    fn forward_all(&self, changes: &[Vec<f64>], _: f64) -> Vectors {
        let Self(model, jacobians) = self;
        Ok(parallel::each(changes, 1, |change| {
            let of_frame =
                |frame: usize| times(jacobians[frame].as_ref(), &model.unknowns.expand(&model.weights(frame), change));
            let mut errors: Vec<f64> =
                (0..jacobians.len()).flat_map(of_frame).chain(vec![0.0; jacobians[0].nrows()]).collect();
            model.likelihood.project(&mut errors);
            errors
        }))
    }

    fn adjoint_all(&self, images: &[Vec<f64>], _: f64) -> Vectors {
        let Self(model, jacobians) = self;
        Ok(parallel::each(images, 1, |image| {
            let (mut errors, mut sum) = (image.clone(), vec![0.0; model.unknowns.len()]);
            model.likelihood.project(&mut errors);
            jacobians
                .iter()
                .enumerate()
                .for_each(|(frame, jacobian)| model.add_gradient(frame, jacobian, &errors, &mut sum));
            sum
        }))
    }
}
