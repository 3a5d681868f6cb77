"""What DICOM says of a scan: names in any encoding, its echoes, and the study of a Siemens examination."""

from datetime import date, time

import pytest

from galerecon import job, read_scan
from galerecon.raw.formats.ismrmrd_xml import parse_xml
from galerecon.settings.recon import Settings
from tests.export.judges import slices, study_errors
from tests.raw.outsider import golden, header, readouts, vendor, write
from tests.raw.siemens import blocks, write_twix

ROWS = readouts(golden(count=13), unit=None)
FRAME = "1.3.12.2.1107.5.2.32.11111.1.20200229225501123.0.0.0"
LATER_FRAME = FRAME.replace("225501", "233000")


def xml_of(name, declared):
    subject = f"<subjectInformation><patientName>{name}</patientName></subjectInformation>"
    return header(more=subject).replace('"1.0"', f'"1.0" encoding="{declared}"')


@pytest.mark.parametrize(
    ("name", "declared", "true"),
    [
        ("Иванов^Пётр", "windows-1251", None),
        ("Dvořák^Łucja", "ISO-8859-2", None),
        ("王^小明", "GB18030", None),
        ("山田^太郎", "Shift_JIS", None),
        ("山田^太郎", "ISO-2022-JP", None),
        ("Иванов^Пётр", "UTF-16", "utf-16-le"),
        ("朱^镕", "GB2312", "gbk"),
        ("Šimek^Zoë", "ISO-8859-1", "cp1252"),
        ("Иванов^Пётр", "windows-1251", "utf-8"),
        *(("Müller^Zoë", declared, "latin-1") for declared in ("UTF-8", "UTF-16", "ascii", "unheard-of", "hex")),
    ],
)
def test_a_name_in_xml(name, declared, true):
    assert parse_xml(xml_of(name, declared).encode(true or declared)).study.patient_name == name


def twix(folder, ticks=0, encoding="utf-8", **values):
    config = "".join(f'<ParamString."{key}"> {{ "{value}" }}\n' for key, value in values.items()).encode(encoding)
    scan = blocks(ROWS)
    for each in scan:
        each.mdh.TimeStamp += ticks
    return write_twix(folder / f"{len(list(folder.iterdir()))}.dat", scan, config=b"\xb5s\n" + config)


def study_of(folder, *arguments, **values):
    return read_scan(twix(folder, *arguments, **values), angle_step="golden").study


@pytest.mark.parametrize(
    ("name", "encoding"), [("Долгих", "utf-8"), ("Niccolà", "utf-8"), ("Zoë", "latin-1"), ("Nan", "ascii")]
)
def test_a_name_in_twix(tmp_path, name, encoding):
    assert study_of(tmp_path, encoding=encoding, tPatientName=name).patient_name == name


def test_an_examination_is_one_dated_study_past_a_move_and_midnight(tmp_path):
    keys = {"PatientID": "P1", "StudyLOID": "8.0.123456789"}
    for number, (hour, frame) in enumerate([(23.0, FRAME), (0.5, LATER_FRAME)], 41):
        raw = twix(tmp_path, int(hour * 1_440_000), FrameOfReference=frame, MeasUID=number, **keys)
        job.run(raw, tmp_path / f"out{number}", Settings.of({"angle_step": "golden", "delays": "off"}))
    first, *_, second = slices(tmp_path)
    assert (first.StudyInstanceUID, first.StudyDate) == (second.StudyInstanceUID, "20200229")
    assert [(s.SeriesDate, s.SeriesTime, s.SeriesNumber % 1000) for s in (first, second)] == [
        ("20200229", "230000", 41),
        ("20200301", "003000", 42),
    ]
    assert study_errors(tmp_path) == []


def test_what_tells_one_examination_from_another(tmp_path):
    def uid(**values):
        return study_of(tmp_path, **{"FrameOfReference": FRAME, "StudyLOID": "xxxx"} | values).study_uid

    assert uid() == uid(FrameOfReference=FRAME.replace(".0.0.0", ".0.0.4986")) != ""
    assert len({uid(), uid(FrameOfReference=LATER_FRAME), uid(PatientID="P2"), uid(StudyLOID="8.0.7")}) == 4
    assert uid(FrameOfReference="0.0.000") == ""


def test_the_time_of_a_study_is_one_that_all_its_scans_have(tmp_path):
    assert study_of(tmp_path, FrameOfReference=FRAME).study_time == time(22, 55, 1)
    registered = study_of(tmp_path, FrameOfReference=FRAME, ExamMemoryUID="2_0_1367_20200228_221500_925")
    assert (registered.study_date, registered.study_time) == (date(2020, 2, 28), time(22, 15))


def test_converted_scans_share_their_study_too():
    def converted(clock, number, maker="SIEMENS"):
        details = f"""<studyInformation><studyTime>{clock}</studyTime></studyInformation><measurementInformation>
        <measurementID>11111_2866_2873_{number}</measurementID><frameOfReferenceUID>{FRAME}</frameOfReferenceUID>
        </measurementInformation>{vendor(maker)}"""
        return parse_xml(header(more=details).encode()).study

    first, second = converted("23:00:00", 7), converted("23:10:00", 8)
    assert (first.study_uid, first.study_time) == (second.study_uid, second.study_time)
    assert (second.study_date, second.series_time, second.series_number) == (date(2020, 2, 29), time(23, 10), 8)
    assert first.study_uid != converted("23:00:00", 7, "Other").study_uid == ""


def test_a_measured_scan_has_the_same_date_and_time_in_both_containers(public_data):
    for name in ("radial.dat", "radial.h5"):
        folder = public_data / "siemens-radial"
        study = read_scan(folder / name, trajectory=folder / "trajectory_per_m.npy").study
        assert (study.study_date, study.series_number) == (date(2024, 3, 22), 118)
        assert study.series_time.replace(microsecond=0) == time(18, 34, 30)


@pytest.mark.parametrize("first", [0, 1])
def test_each_echo_has_its_own_time_and_number_in_dicom(tmp_path, first):
    rows = [row for echo in (0, 1) for row in readouts(golden(count=13), 1, idx={"contrast": first + echo})]
    xml = header(1, more="<sequenceParameters><TE>1.2</TE><TE>2.4</TE></sequenceParameters>")
    job.run(write(tmp_path / "raw.h5", rows, xml), tmp_path, Settings.of({"format": "dicom", "delays": "off"}))
    assert [(s.EchoNumbers, s.EchoTime) for s in slices(tmp_path)] == [(1, 1.2), (2, 2.4)]
