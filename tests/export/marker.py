"""A scan of one Gaussian marker at a known place in the patient, written by the ismrmrd package."""

import signal

import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

SHAPE, SPACING = (9, 24, 24), np.array([4.0, 5.0, 5.0])
POSITION = np.array([12.0, -30.0, 45.0])
AXES = Rotation.from_euler("xyz", [25, -40, 70], degrees=True).as_matrix() * [[1], [1], [-1]]  # left-handed
MARKER = POSITION + np.array([21.0, -13.5, 5.0]) @ AXES

PRIVATE = {
    "name": "Müller^Zoë",
    "patient": "PAT-5531",
    "birth": "1961-07-23",
    "day": "2019-03-14",
    "clock": "10:42:17",
    "study": "STUDY-8802",
    "accession": "99173355",
    "physician": "Okafor^Ada",
    "description": "Liver follow-up",
    "study_uid": "1.2.826.0.1.3680043.8.498.4242",
    "frame_uid": "1.2.826.0.1.3680043.8.498.4343",
    "protocol": "StarOfWard7",
    "institution": "Lakeside Clinic",
    "station": "MRC77001",
}
_SPACE = """<matrixSize><x>{x}</x><y>{x}</y><z>9</z></matrixSize>
<fieldOfView_mm><x>{fov}</x><y>{fov}</y><z>36</z></fieldOfView_mm>"""
_HEADER = """<?xml version="1.0" encoding="utf-8"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<subjectInformation><patientName>{name}</patientName><patientID>{patient}</patientID>
<patientBirthdate>{birth}</patientBirthdate><patientGender>F</patientGender></subjectInformation>
<studyInformation><studyDate>{day}</studyDate><studyTime>{clock}</studyTime><studyID>{study}</studyID>
<accessionNumber>{accession}</accessionNumber><referringPhysicianName>{physician}</referringPhysicianName>
<studyDescription>{description}</studyDescription><studyInstanceUID>{study_uid}</studyInstanceUID></studyInformation>
<measurementInformation><seriesDate>{day}</seriesDate><seriesTime>{clock}</seriesTime>
<patientPosition>HFS</patientPosition><protocolName>{protocol}</protocolName>
<frameOfReferenceUID>{frame_uid}</frameOfReferenceUID></measurementInformation>
<acquisitionSystemInformation><institutionName>{institution}</institutionName><stationName>{station}</stationName>
</acquisitionSystemInformation>
<experimentalConditions><H1resonanceFrequency_Hz>123251815</H1resonanceFrequency_Hz></experimentalConditions>
<encoding><encodedSpace>{encoded}</encodedSpace><reconSpace>{recon}</reconSpace><encodingLimits>
<kspace_encoding_step_2><minimum>0</minimum><maximum>8</maximum><center>4</center></kspace_encoding_step_2>
</encodingLimits><trajectory>radial</trajectory></encoding></ismrmrdHeader>"""


def write_marker_scan(path, echoes=1, **private):
    """Each echo is half as bright as the one before."""
    angles = np.pi * np.arange(24) / 24
    k = (np.arange(48) - 24)[:, None] / 48 * np.stack([np.cos(angles), np.sin(angles)], -1)[:, None]  # cycles a pixel
    x, y, z = AXES @ (MARKER - POSITION) / SPACING[::-1]
    spaces = {"encoded": _SPACE.format(x=48, fov=240), "recon": _SPACE.format(x=24, fov=120)}
    acquisitions = []
    for echo, partition, spoke in np.ndindex(echoes, 9, 24):
        kx, ky, kz = *(2 * np.pi * k[spoke].T), 2 * np.pi * (partition - 4) / 9
        data = 0.5**echo * np.exp(-0.6 * (kx**2 + ky**2 + kz**2) - 1j * (kx * x + ky * y + kz * z))
        acquisition = ismrmrd.Acquisition.from_array(data[None].astype("c8"), k[spoke].astype("f4"), center_sample=24)
        acquisition.idx.kspace_encode_step_1, acquisition.idx.kspace_encode_step_2 = spoke, partition
        acquisition.idx.contrast, acquisition.position = echo, tuple(POSITION)
        acquisition.read_dir, acquisition.phase_dir, acquisition.slice_dir = map(tuple, AXES)
        acquisitions.append(acquisition)
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].acquisitions = acquisitions
    with ismrmrd.Dataset(str(path)) as dataset:
        dataset.write_xml_header(_HEADER.format(**PRIVATE | private, **spaces).encode())
    return path


def centre_of_mass(image):
    """In voxels along each axis, of the brightest blob."""
    weights = np.maximum(image - 0.1 * image.max(), 0)
    return np.array([np.average(index, weights=weights) for index in np.indices(image.shape)])


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def heed_ctrl_c():
    """For a child process. It would ignore Ctrl-C if the tests were started in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
