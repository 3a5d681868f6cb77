import pytest

from galerecon import read_scan
from tests.raw.outsider import error, golden, header, notes, read, readouts, vendor, warnings
from tests.raw.siemens import block, blocks, write_twix
from tests.raw.test_pulseq import write_sequence

SIEMENS = vendor("SIEMENS")


def test_a_pulseq_stack_on_siemens_has_its_slices_in_the_true_order(tmp_path):
    rows, sequence = readouts(golden("linogram"), unit=None), write_sequence(tmp_path / "scan.seq")
    scan = read(tmp_path, rows, header(label="cartesian", more=SIEMENS), trajectory=sequence)
    assert (notes(scan)["fft_sign"].value, warnings(scan)) == ("minus", set())
    assert error(scan) < 0.02


@pytest.mark.parametrize(
    ("stored", "label", "warned"), [(True, "radial", True), (False, "cartesian", True), (False, "radial", False)]
)
def test_siemens_coordinates_of_an_unknown_source_get_a_warning(tmp_path, stored, label, warned):
    rows, options = (readouts(), {}) if stored else (readouts(unit=None), {"angle_step": "golden"})
    xml = header(label=label, more=SIEMENS)
    note = notes(read(tmp_path, rows, xml, **options))["fft_sign"]
    assert (note.value, note.warning) == ("plus", warned)
    assert not warnings(read(tmp_path, rows, xml, fft_sign="plus", **options))


def test_a_twix_file_names_its_interpreter(tmp_path):
    rows = readouts(unit=None)
    product = read_scan(write_twix(tmp_path / "product.dat", blocks(rows)), angle_step="golden")
    played = [block(row.data, spoke=row.spoke, partition=row.partition) for row in rows]
    path = write_twix(tmp_path / "pulseq.dat", played, program="%CustomerSeq%\\pulseq_v145")
    pulseq = read_scan(path, angle_step="golden")
    assert ("fft_sign" in warnings(product), "fft_sign" in warnings(pulseq)) == (False, True)
    assert max(error(product), error(pulseq)) < 0.02
