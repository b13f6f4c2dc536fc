#!/usr/bin/env python3
"""Write the files in formats/ with other software, so that the readers are not tested on their authors' ideas alone.

pip install nibabel pydicom pyjpegls pylibjpeg pylibjpeg-openjpeg pynrrd scipy SimpleITK
"""

from pathlib import Path

import nibabel
import nibabel.parrec
import nrrd
import numpy as np
import pydicom
import scipy.io
import SimpleITK
from scipy.spatial.transform import Rotation

FOLDER = Path(__file__).parent / "formats"


def images() -> None:
    """One oblique image of vectors, and one of frames, in every format."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix() * [0.5, 0.75, 2]
    affine[:3, 3] = [10, -20, 30]
    i, j, k, c = np.indices((4, 3, 2, 3))
    values = (i + 10 * j + 50 * k + 100 * c).astype("f4")
    for name, kind, data in [
        ("vectors.nii", nibabel.Nifti1Image, values[:, :, :, None]),
        ("vectors.hdr", nibabel.Nifti1Pair, values[:, :, :, None]),
        ("vectors-2.hdr.gz", nibabel.Nifti2Pair, values[:, :, :, None]),
        ("frames.nii", nibabel.Nifti1Image, values.astype("i2")),
    ]:
        image = kind(data, affine)
        image.header.set_xyzt_units("mm")
        image.header.set_intent("vector" if data.ndim == 5 else "none")
        nibabel.save(image, FOLDER / name)
    for name in ["vectors", "frames"]:
        image = SimpleITK.ReadImage(FOLDER / f"{name}.nii")
        for key in image.GetMetaDataKeys():
            image.EraseMetaData(key)
        for ending, compressed in [(".nrrd", True), ("-a.nhdr", False), (".mha", True), ("-b.mhd", False)]:
            SimpleITK.WriteImage(image, FOLDER / f"{name}{ending}", compressed)
    steps = affine[:3, :3].T
    header = {
        "space": "right-anterior-superior",
        "kinds": ["domain", "domain", "domain", "3-vector"],
        "space directions": np.vstack([steps, [np.nan] * 3]),
        "space origin": affine[:3, 3],
        "space units": ["mm"] * 3,
        "measurement frame": steps / np.linalg.norm(steps, axis=1)[:, None],
        "encoding": "ascii",
    }
    nrrd.write(str(FOLDER / "measurement-frame.nrrd"), values, header)
    layers = np.stack([i[..., 0] == 0, i[..., 0] <= 1]).astype("u1")
    header = {"kinds": ["list"] + ["domain"] * 3, "space directions": np.vstack([[np.nan] * 3, steps]), "space": "RAS"}
    nrrd.write(str(FOLDER / "layers.seg.nrrd"), layers, header | {"space origin": affine[:3, 3], "Segment0_ID": "a"})


def dicom() -> None:
    """Two frames of 12 bits, in which pixel k is 2k, less 2048 if they are signed."""
    syntaxes = {"jpeg-2000": pydicom.uid.JPEG2000Lossless, "jpeg-ls": pydicom.uid.JPEGLSLossless}
    for name, syntax in syntaxes.items():
        for signed in [False, True]:
            file = pydicom.Dataset()
            file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.MRImageStorage, "1.2.3"
            pixels = 2 * np.arange(2048).reshape(2, 32, 32) - 2048 * signed
            file.set_pixel_data(pixels.astype("i2" if signed else "u2"), "MONOCHROME2", 12, generate_instance_uid=False)
            file.compress(syntax, generate_instance_uid=False)
            file.save_as(FOLDER / f"{name}{'-signed' * signed}.dcm", enforce_file_format=True)


def parrec() -> None:
    """No library writes PAR/REC. These are written here, and what nibabel reads of each phase is saved beside it."""
    for orientation, name in enumerate(["transverse", "sagittal", "coronal"], start=1):
        general = {
            "Patient name": "SECRET",
            "Acquisition nr": 4,
            "Max. number of cardiac phases": 2,
            "Max. number of slices/locations": 3,
            "Repetition time [ms]": 5,
            "Diffusion         <0=no 1=yes> ?": 0,
            "Dynamic scan      <0=no 1=yes> ?": 0,
            "Angulation midslice(ap,fh,rl)[degr]": "-13.3 20.0 8.5",
            "Off Centre midslice(ap,fh,rl) [mm]": "2.5 30.3 -16.0",
            "Phase encoding velocity [cm/sec]": "0.000000 0.000000 150.000000",
        }
        lines = ["# CLINICAL TRYOUT             Research image export tool     V4.2"]
        lines += [f".    {key} :   {value}" for key, value in general.items()]
        kinds = [("0 2", "0 1.5"), ("0 4", "0 2"), ("3 4", "-150 0.07326")]
        rows = [(kind, phase, layer) for kind in kinds for phase in [1, 2] for layer in [1, 2, 3]]
        for index, ((kind, scaling), phase, layer) in enumerate(rows):
            lines.append(
                f"{layer} 1 1 {phase} {kind} {index} 16 100 4 3 {scaling} 1 0 0 0 0 0 0 0 0 2 0.5 0 {orientation} 0 2 "
                f"0.5 0.75 3 0 {400 * (phase - 1)} 0 1 10 75 0 0 1 0 1 1 8 0 0 0 0 1"
            )
        (FOLDER / f"{name}.PAR").write_text("\r\n".join(lines) + "\r\n")
        (17 * np.arange(12 * len(rows))).astype("<u2").tofile(FOLDER / f"{name}.REC")
        image = nibabel.parrec.load(FOLDER / f"{name}.PAR", strict_sort=True)
        is_phase = np.array(image.header.get_volume_labels()["image_type_mr"]) == 3
        nibabel.save(nibabel.Nifti1Image(image.get_fdata()[..., is_phase], image.affine), FOLDER / f"{name}.nii")


def pivlab() -> None:
    """Two frames of 4 x 3 vectors in cells. The filtered ones are empty, and the first vector is masked."""
    x, y = np.meshgrid(1e-3 * np.arange(4), 1e-3 * np.arange(3)[::-1])
    flags = (x + y[::-1] > 0).astype(float)
    frames = {"x": [x, x], "y": [y, y], "u_original": [x + 1, x + 2], "v_original": [y, y]}
    frames |= {"typevector_original": [flags, flags], "u_filtered": [np.empty((0, 0))] * 2}
    cells = {name: np.empty((2, 1), object) for name in frames}
    for name, (first, second) in frames.items():
        cells[name][0, 0], cells[name][1, 0] = first, second
    scipy.io.savemat(FOLDER / "pivlab.mat", cells | {"calxy": 1e-4, "calu": 0.01}, do_compression=True)


FOLDER.mkdir(exist_ok=True)
for write in [images, dicom, parrec, pivlab]:
    write()
