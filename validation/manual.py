#!/usr/bin/env python3
"""Follow the manual in an empty folder, open every result with VTK, and open every report in Chromium.

    validation/manual.py [PROGRAM]

It runs each `sh` block of the pages below. It needs `chromium` and `snakemake` on the PATH.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import xml.etree.ElementTree as ET
from pathlib import Path

import jsonschema
import numpy as np
from playwright.sync_api import Page, sync_playwright
from run import ROOT, field, load
from vtkmodules.vtkIOGeometry import vtkSTLReader

PAGES = [
    "docs/tutorial-slices.md",
    "docs/tutorial-volume.md",
    "docs/tutorial-4d.md",
    "docs/tutorial-piv.md",
    "docs/batch.md",
]
# The kinds of output that the pages do not lead to.
OTHERS = """
lumenfit example planar --out planar
lumenfit reconstruct planar/case.toml --out planar --set mesh.cell=1.5 --set uncertainty.samples=2 \\
  --set wall.prior=velocity --set 'plane.0={name="<b>@@data@@</script>", point=[40, 48], normal=[1, 0]}'
"""
# Each picture's colours, and a sum that changes with it.
PICTURES = """() => [...document.querySelectorAll("figure > canvas")].map((canvas) => {
  const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
  return [new Set(pixels).size, pixels.reduce((sum, pixel) => sum + pixel, 0)];
})"""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise SystemExit(fault)


def check_vtk(path: Path) -> None:
    if path.suffix == ".pvd":
        files = [path.parent / entry.attrib["file"] for entry in ET.parse(path).iter("DataSet")]
        return require(files and all(file.exists() for file in files), f"{path} names a file that is not there")
    if path.suffix == ".stl":
        reader = vtkSTLReader()
        reader.SetFileName(str(path))
        reader.Update()
        return require(reader.GetOutput().GetNumberOfCells(), f"{path} is empty")
    data = load(path)
    arrays = [field(data, data.GetPointData().GetArrayName(k)) for k in range(data.GetPointData().GetNumberOfArrays())]
    require(
        data.GetNumberOfCells() and arrays and all(np.isfinite(own).all() for own in arrays), f"{path} is not sound"
    )


def check_scene(page: Page, path: Path) -> None:
    """The wall in 3D changes with each of its controls, and turns with the mouse."""
    scene = page.get_by_role("img", name="The wall in 3D")
    seen = [page.evaluate(PICTURES)]
    page.select_option("#colour", "pressure")
    seen.append(page.evaluate(PICTURES))
    page.uncheck("#streamlines")
    seen.append(page.evaluate(PICTURES))
    scene.drag_to(scene, source_position={"x": 100, "y": 100}, target_position={"x": 160, "y": 120})
    seen.append(page.evaluate(PICTURES))
    require(len({str(own) for own in seen}) == 4, f"a control of the wall in {path} does nothing")


def check_report(page: Page, path: Path) -> None:
    summary = json.loads(path.with_name("summary.json").read_text())
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    text, before = page.inner_text("body").lower(), page.evaluate(PICTURES)
    texts = summary["warnings"] + [plane["name"] for plane in summary["planes"]]
    is_quick = bool((summary["settings"].get("cine") or {}).get("quick"))
    require(("±" in text) != is_quick, f"{path} must show error bars unless it is a quick answer")
    require(all(own.lower() in text for own in texts), f"{path} lacks a name or a warning")
    require(len(before) >= 6 and all(colours >= 3 for colours, _ in before), f"{path} has a blank picture: {before}")
    require(all(page.locator(".bar span:nth-child(2)").all_inner_texts()), f"{path} has a colour bar with no unit")
    require(is_quick or page.locator("#history polyline").count() >= 2, f"{path} has no history")
    require(page.is_visible("#slice") == (len(summary["misfit"]) == 3), f"{path} has the wrong controls")
    if page.is_visible("#slice"):
        page.press("#slice", "ArrowRight")
        require(page.evaluate(PICTURES)[0] != before[0], f"the slider of {path} does nothing")
        check_scene(page, path)
    require(page.is_visible("#time") == path.with_name("voxels.pvd").exists(), f"{path} has the wrong time slider")
    if page.is_visible("#time"):
        before = page.evaluate(PICTURES)
        page.press("#time", "ArrowRight")
        require(page.evaluate(PICTURES)[1] != before[1], f"the time slider of {path} does nothing")


def check_reports(paths: list[Path]) -> None:
    chromium = subprocess.check_output("command -v chromium || command -v chromium-browser", shell=True, text=True)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium.strip()).new_page()
        faults: list[str] = []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: faults.extend([request.url] * request.url.startswith("http")))
        for path in paths:
            check_report(page, path)
            require(not faults, f"{path}: {faults}")


def main() -> None:
    program = Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "target/release/lumenfit").resolve()
    schema = json.loads(subprocess.check_output([program, "schema"]))
    for case in ROOT.glob("configs/*/case.toml"):
        jsonschema.validate(tomllib.loads(case.read_text()), schema)
    blocks = [block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "workflow").symlink_to(ROOT / "workflow")
        environment = os.environ | {"PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}"}
        for block in [*blocks, OTHERS]:
            done = subprocess.run(
                ["bash", "-ec", block], cwd=folder, env=environment, capture_output=True, text=True, check=False
            )
            require(done.returncode == 0, f"{block}failed:\n{done.stderr}")
        files = [path for path in folder.rglob("*") if path.suffix in {".vtu", ".vti", ".vtp", ".pvd", ".stl"}]
        require(len({path.suffix for path in files}) == 5, "a kind of output is missing")
        for path in files:
            check_vtk(path)
        reports = sorted(folder.glob("*/report.html"))
        check_reports(reports)
        print(f"{len(blocks)} blocks of commands ran, and {len(files)} files and {len(reports)} reports opened.")


if __name__ == "__main__":
    main()
