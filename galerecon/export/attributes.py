"""What the DICOM files of a series say of its acquisition, its grid, its values and its time."""

import math
from datetime import date, datetime, time, timedelta
from typing import Any

from pydicom import Dataset
from pydicom.uid import MRImageStorage

from galerecon import __version__
from galerecon.export.identity import identity
from galerecon.export.series import DICOM_PEAK, Series

UTF8 = "ISO_IR 192"
PHASE_LEVELS = DICOM_PEAK + 1
_DISCLAIMER = "Research software, not a medical device"


def shared(series: Series) -> Dataset:
    """What holds for every slice, of magnitude or of phase."""
    attributes = dataset(
        SpecificCharacterSet=UTF8,
        SOPClassUID=MRImageStorage,
        Modality="MR",
        SoftwareVersions=f"galerecon {__version__}",
        ImageComments=_DISCLAIMER,
        Laterality="",
        PositionReferenceIndicator="",
        **identity(series.volume.study, series.fingerprint),
        **_acquisition(series),
        **_grid(series),
    )
    if series.anonymous:
        attributes.PatientIdentityRemoved = "YES"
        attributes.DeidentificationMethod = "galerecon: no patient or site detail, original UID or date"
    return attributes


def magnitude(series: Series) -> Dataset:
    """No RescaleSlope: classic MR has none, and the window of values such as 1e-6 would be under the least width, 1."""
    width = max(2, round(series.white / series.dicom_scale))
    mapping = _mapping("ABSOLUTE", "Magnitude in the scale of the raw data", ("1", "no units"), series.dicom_scale, 0.0)
    return dataset(
        ImageType=["ORIGINAL", "PRIMARY", "OTHER"],
        WindowCenter=width / 2,
        WindowWidth=width,
        RealWorldValueMappingSequence=[mapping],
    )


def phase() -> Dataset:
    """With RescaleSlope, as scanners have it for phase, so that viewers and converters give radians."""
    slope = 2 * math.pi / PHASE_LEVELS
    return dataset(
        ImageType=["ORIGINAL", "PRIMARY", "PHASE MAP", "P"],
        RescaleIntercept=-math.pi,
        RescaleSlope=slope,
        RescaleType="US",
        # DICOM's window runs from centre - width / 2 to centre + width / 2 - 1.
        WindowCenter=0.5,
        WindowWidth=2 * math.pi + 1,
        RealWorldValueMappingSequence=[_mapping("PHASE", "Phase in radians", ("rad", "radian"), slope, -math.pi)],
    )


def moment(series: Series, place: tuple[int, ...]) -> Dataset:
    """When the slices of one frame and state were acquired. Without a time of day, frames are timed from midnight."""
    volume, study, along = series.volume, series.volume.study, dict(zip(series.axes, place, strict=True))
    attributes = (
        dataset(TemporalPositionIdentifier=place[0] + 1, AcquisitionNumber=place[0] + 1) if place else Dataset()
    )
    if "state" in along:
        state = f"Breathing state {along['state'] + 1} of {volume.states}, from breathed out to breathed in"
        attributes.ImageComments = f"{state}. {_DISCLAIMER}"
    day = study.series_date or study.study_date
    is_timed = "frame" in along and 0 < (volume.frame_seconds or 0) < 86_400
    start = datetime.combine(day or date.min, study.series_time or time())
    start += timedelta(seconds=along["frame"] * (volume.frame_seconds or 0) if is_timed else 0)
    if day:
        attributes.AcquisitionDate = start.strftime("%Y%m%d")
    if is_timed or study.series_time:
        attributes.AcquisitionTime = start.strftime("%H%M%S.%f")
    attributes.ContentDate = attributes.get("AcquisitionDate", "")
    attributes.ContentTime = attributes.get("AcquisitionTime", "")
    return attributes


def dataset(**attributes: Any) -> Dataset:
    made = Dataset()
    for keyword, value in attributes.items():
        setattr(made, keyword, decimal(value) if isinstance(value, float) and value else value)
    return made


def decimal(value: float) -> str:
    """At most 16 characters."""
    return f"{value + 0.0:.9g}"


def _acquisition(series: Series) -> dict[str, Any]:
    volume, contrast = series.volume, series.volume.contrast
    if_known = {
        "FlipAngle": _known(contrast.flip_angle_deg),
        "MagneticFieldStrength": _known(contrast.field_strength_t),
        "ImagingFrequency": _known((contrast.frequency_hz or 0) / 1e6),
        "EchoNumbers": series.echo,
        "NumberOfTemporalPositions": len(volume.image) if series.axes else None,
        "TemporalResolution": _known((volume.frame_seconds or 0) * 1e3) if "frame" in series.axes else None,
    }
    return {
        "ScanningSequence": "RM",  # research mode: a raw file does not say reliably what it was
        "SequenceVariant": "NONE",
        "ScanOptions": "",
        "MRAcquisitionType": "3D" if volume.geometry.shape[0] > 1 else "2D",
        "RepetitionTime": _known(contrast.repetition_time_ms),
        "EchoTime": _known(contrast.echo_time_ms),
        "EchoTrainLength": None,
        "AcquisitionNumber": 1,
    } | {keyword: value for keyword, value in if_known.items() if value is not None}


def _grid(series: Series) -> dict[str, Any]:
    view, spacing = series.stored_view, series.volume.geometry.spacing
    rows, columns = view.sizes(series.volume.image.shape)
    return {
        "ImageOrientationPatient": [decimal(cosine) for cosine in view.directions(series.directions).flat],
        "PixelSpacing": [decimal(mm) for mm in view.sizes(spacing)],
        "SliceThickness": float(spacing[0]),
        "SpacingBetweenSlices": float(spacing[0]),
        "Rows": rows,
        "Columns": columns,
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
    }


def _mapping(label: str, explanation: str, unit: tuple[str, str], slope: float, intercept: float) -> Dataset:
    """From stored values to real ones, whose unit is a code of UCUM and its meaning."""
    code = dataset(CodeValue=unit[0], CodingSchemeDesignator="UCUM", CodeMeaning=unit[1])
    mapping = dataset(LUTLabel=label, LUTExplanation=explanation, MeasurementUnitsCodeSequence=[code])
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, intercept
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", DICOM_PEAK)
    return mapping


def _known(value: float | None) -> float | None:
    return float(value) if value and 0 < value < math.inf else None
