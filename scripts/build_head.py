"""Build the template head, s2ijax/simulation/head.npz, in about two minutes.

    pip install -e ".[head]" && python scripts/build_head.py

The scalp, the inner skull and the electrodes are fsaverage's, from MNE's wheel, and its cortex is
from nilearn's. fsaverage is part of FreeSurfer, whose licence is in NOTICE.
"""

from pathlib import Path

import mne
import nibabel
import nilearn.datasets
import numpy as np
from mne.bem import _ico_downsample, _surfaces_to_bem
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from s2ijax.config.finder import ELECTRODES
from s2ijax.files import write_arrays
from s2ijax.simulation import head
from s2ijax.simulation.head_model import CONDUCTIVITY, unit

FSAVERAGE = Path(mne.__file__).parent / "data/fsaverage"
PARCELS, RANK = 642, 64
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def surface(name: str) -> dict:
    return mne.read_bem_surfaces(FSAVERAGE / f"fsaverage-{name}.fif")[0]


def radii(shell: dict, rays: np.ndarray) -> np.ndarray:
    """How far each ray from the head's centre travels before it meets a surface, in mm."""
    corners = (1000 * shell["rr"] - head.CENTRE)[shell["tris"]]
    inverse = np.linalg.inv(corners.transpose(0, 2, 1))
    weights = (inverse @ ray for ray in rays)
    return np.array([1 / w[(w > -1e-9).all(axis=1)].sum(axis=1).max(initial=1e-3) for w in weights])


def shells() -> list[dict]:
    """The scalp, the outer skull and the inner skull. The wheel lacks the second."""
    fine = surface("inner_skull-bem")
    inner, coarse = _ico_downsample(fine, 4), _ico_downsample(fine, 3)
    offset = 1000 * coarse["rr"] - head.CENTRE
    rays, skull = unit(offset), np.linalg.norm(offset, axis=1)
    # The neck and the face are cut off, as they carry little current.
    scalp = np.clip(radii(surface("head"), rays), skull + 10, skull + 45)
    outer = skull + np.minimum(0.5 * (scalp - skull), 8)
    made = [(head.CENTRE + rays * size[:, None], coarse["tris"]) for size in (scalp, outer)]
    return [{"rr": rr, "tris": tris} for rr, tris in (*made, (1000 * inner["rr"], inner["tris"]))]


def cortex() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The right hemisphere's parcels: their centres, summed normals in mm², and inflated places."""
    files = nilearn.datasets.fetch_surf_fsaverage("fsaverage5")
    points, triangles = nibabel.load(files["white_right"]).agg_data()
    sphere = unit(nibabel.load(files["sphere_right"]).agg_data()[0])
    faces = np.cross(*(points[triangles[:, i]] - points[triangles[:, 0]] for i in (1, 2))) / 2
    normals = np.zeros_like(points)
    np.add.at(normals, triangles.ravel(), np.repeat(faces, 3, axis=0) / 3)
    grey = nibabel.load(files["thick_right"]).agg_data() > 1.0  # the medial wall is no cortex
    parcel = KDTree(sphere[:PARCELS]).query(sphere)[1]
    kept = [n for n in range(PARCELS) if grey[parcel == n].mean() > 0.7]
    centres = np.array([points[parcel == n].mean(axis=0) for n in kept])
    return centres, np.array([normals[parcel == n].sum(axis=0) for n in kept]), sphere[kept]


def mesial() -> np.ndarray:
    """A grid of 7 mm over the amygdala, the hippocampus and the cortex under them."""
    grid = np.mgrid[15:44:7, -42:15:7, -38:5:7].reshape(3, -1).T.astype(float)
    return grid[np.linalg.norm(grid[:, None] - head.HIPPOCAMPUS, axis=2).min(axis=1) < 12]


def lead_field(nodes: np.ndarray, sources: np.ndarray, skull: float) -> np.ndarray:
    """µV per nA m at each scalp node, from three dipoles at each source."""
    kinds = [
        FIFF.FIFFV_BEM_SURF_ID_HEAD,
        FIFF.FIFFV_BEM_SURF_ID_SKULL,
        FIFF.FIFFV_BEM_SURF_ID_BRAIN,
    ]
    model = _surfaces_to_bem(shells(), kinds, CONDUCTIVITY * np.array([1, skull, 1]))
    places = {str(index): node / 1000 for index, node in enumerate(nodes)}
    info = mne.create_info(list(places), 100.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    space = mne.setup_volume_source_space(pos={"rr": sources / 1000, "nn": unit(sources)})
    forward = mne.make_forward_solution(info, None, space, mne.make_bem_solution(model), meg=False)
    assert forward["nsource"] == len(sources), "a source lies outside the skull"
    gain = 1e-3 * forward["sol"]["data"]
    return gain - gain.mean(axis=0)


def main() -> None:
    mne.set_log_level("error")
    centres, normals, sphere = cortex()
    scalp, _, inner = shells()
    sources = np.vstack([centres, mesial()])
    # The boundary elements are inexact within a few millimetres of the skull.
    room = radii({**inner, "rr": inner["rr"] / 1000}, unit(sources - head.CENTRE)) - 6
    depth = np.linalg.norm(sources - head.CENTRE, axis=1)
    sources = head.CENTRE + (sources - head.CENTRE) * np.minimum(room / depth, 1)[:, None]
    nodes = scalp["rr"][scalp["rr"][:, 2] > -85]
    gains = np.stack([lead_field(nodes, sources, skull) for skull in head.SKULLS])

    both = np.hstack(gains / np.linalg.norm(gains, axis=1, keepdims=True))
    basis = np.linalg.svd(both, full_matrices=False)[0][:, :RANK]
    lost = 1 - np.sum((basis.T @ both) ** 2, axis=0)
    print(f"{len(sources)} sources. The basis loses at most {lost.max():.2%} of a field's power.")
    directions = unit(nodes - head.CENTRE)
    kernel = head.kernel(directions, directions)
    placed = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    cap = 1000 * np.array([placed[OLD_NAMES.get(name, name)] for name in ELECTRODES])
    opposite = KDTree(cap).query(cap * head.MIRRORED)[1]
    arrays = {
        "sources": sources,
        "normals": normals,
        "sphere": sphere,
        "nodes": directions,
        "basis": np.linalg.solve(kernel + 1e-4 * np.eye(len(kernel)), basis),
        "electrodes": (cap + cap[opposite] * head.MIRRORED) / 2,
    }
    arrays = {name: values.astype(np.float32) for name, values in arrays.items()}
    coefficients = (basis.T @ gains).reshape(len(gains), RANK, -1, 3)
    write_arrays(head.FILE, {**arrays, "coefficients": coefficients.astype(np.float16)})


if __name__ == "__main__":
    main()
