//! The points and weights of a cell: whole, in a diffuse band, or cut by the wall.

mod cut;
mod diffuse;
pub mod gauss;
pub mod simplex;
