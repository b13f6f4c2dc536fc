#!/usr/bin/env python3
"""Benchmark 2D-1 of Schäfer and Turek by ngsxfem, an unfitted peer (pip install xfem). It prints a line of JSON.

    benches/peer_unfitted.py [FAR NEAR]

Isoparametric Taylor–Hood cut elements, with Nitsche's method and ghost penalties, on triangles of size FAR that are
graded to NEAR around the cylinder. The drag is the Nitsche flux. The time runs from meshing to the drag, without
the imports, and is the best of five. It runs on one thread, since more slow so small a problem. Cubic elements are
no faster.
"""

import json
import sys
import time
from typing import Any

import ngsolve as ng
import xfem
from netgen.geom2d import SplineGeometry
from netgen.meshing import MeshingParameters
from ngsolve import Grad, InnerProduct, div, x, y
from xfem.lsetcurv import LevelSetMeshAdaptation

DRAG = 5.579535
VISCOSITY = 1e-3
NITSCHE = 40
GHOST = 0.001
# The coarsest sizes from which every finer pair that was tried stays within 0.5%.
SIZES = (0.1, 0.01)


def background(far: float, near: float) -> Any:
    geometry, sizes = SplineGeometry(), MeshingParameters(maxh=far, grading=0.4)
    geometry.AddRectangle((0, 0), (2.2, 0.41), bcs=["wall", "outlet", "wall", "inlet"])
    for step in range(24):
        sizes.RestrictH(x=0.2 + 0.05 * ng.cos(step / 3.82), y=0.2 + 0.05 * ng.sin(step / 3.82), z=0, h=near)
    return ng.Mesh(geometry.GenerateMesh(mp=sizes))


def solve(far: float, near: float) -> tuple[float, int]:
    """The drag coefficient, and the unknowns."""
    mesh = background(far, near)
    mapping = LevelSetMeshAdaptation(mesh, order=2, threshold=0.1, discontinuous_qn=True)
    bent = mapping.CalcDeformation(0.05 - ng.sqrt((x - 0.2) ** 2 + (y - 0.2) ** 2))
    level_set = mapping.lset_p1
    cut = xfem.CutInfo(mesh, level_set)
    active, crossed = cut.GetElementsOfType(xfem.HASNEG), cut.GetElementsOfType(xfem.IF)
    faces = xfem.GetFacetsWithNeighborTypes(mesh, a=active, b=crossed)
    whole = cut.GetElementsOfType(xfem.NEG)
    plain = ng.dx(definedonelements=whole, deformation=bent)
    fluid = xfem.dCut(level_set, xfem.NEG, definedonelements=crossed, deformation=bent)
    wall = xfem.dCut(level_set, xfem.IF, definedonelements=crossed, deformation=bent)
    patches = xfem.dFacetPatch(definedonelements=faces, deformation=bent)

    space = ng.FESpace([ng.VectorH1(mesh, order=2, dirichlet="wall|inlet"), ng.H1(mesh, order=1)], dgjumps=True)
    free = xfem.GetDofsOfElements(space, active) & space.FreeDofs()
    (u, p), (v, q) = space.TnT()
    state, h, n = ng.GridFunction(space), ng.specialcf.mesh_size, ng.Normalize(ng.grad(level_set))
    w, pressure = state.components
    w.Set(ng.CF((1.2 * y * (0.41 - y) / 0.41**2, 0)), definedon=mesh.Boundaries("inlet"))

    def traction(velocity: Any, normal_stress: Any) -> Any:
        return VISCOSITY * Grad(velocity) * n - normal_stress * n

    def form(*terms: Any) -> Any:
        result = xfem.RestrictedBilinearForm(
            space, element_restriction=active, facet_restriction=faces, check_unused=False
        )
        for term in terms:
            result += term
        return result

    viscous = (VISCOSITY * InnerProduct(Grad(u), Grad(v)) - div(u) * q - div(v) * p).Compile()
    nitsche = (-traction(u, p) * v - traction(v, q) * u + NITSCHE * VISCOSITY / h * u * v).Compile()
    ghost = GHOST * VISCOSITY / h**2 * (u - u.Other()) * (v - v.Other())
    ghost -= GHOST / VISCOSITY * (p - p.Other()) * (q - q.Other())
    stokes = form(viscous * plain, viscous * fluid, nitsche * wall, ghost.Compile() * patches).Assemble()
    carried = ((Grad(u) * w + Grad(w) * u) * v).Compile()
    convection, jacobian = form(carried * plain, carried * fluid), stokes.mat.CreateMatrix()
    for _ in range(20):
        convection.Assemble()
        jacobian.AsVector().data = stokes.mat.AsVector() + convection.mat.AsVector()
        residual = (stokes.mat * state.vec + 0.5 * convection.mat * state.vec).Evaluate()
        step = (jacobian.Inverse(free, inverse="umfpack") * residual).Evaluate()
        state.vec.data -= step
        if step.Norm() < 1e-2 * state.vec.Norm():
            force = (NITSCHE * VISCOSITY / h * w - traction(w, pressure))[0]
            return 500 * ng.Integrate(force * wall.order(4), mesh), free.NumSet()
    raise SystemExit("Newton's method did not converge")


def main() -> None:
    far, near = map(float, sys.argv[1:]) if sys.argv[1:] else SIZES
    ng.ngsglobals.msg_level, times = 0, []
    for _ in range(5):
        began = time.perf_counter()
        drag, unknowns = solve(far, near)
        times.append(time.perf_counter() - began)
    print(json.dumps({"seconds": round(min(times), 4), "unknowns": unknowns, "error": round(drag / DRAG - 1, 5)}))


if __name__ == "__main__":
    main()
