"""The XML header of a simulated scan."""

from ismrmrd import xsd

from galerecon.settings.simulating import MOST_COUNTS
from galerecon.simulate.scanner import Scanner

MAKER = "galerecon simulate"


def header_xml(scanner: Scanner) -> bytes:
    settings = scanner.simulation
    part = "Head" if settings.breathing is None else "Abdomen"
    header = xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName=f"Phantom^{part}", patientID="PHANTOM"),
        measurementInformation=xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType.HFS, protocolName=f"Simulated {settings.sampling}"
        ),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor="galerecon", systemModel=MAKER, systemFieldStrength_T=3.0, receiverChannels=settings.coils
        ),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=127_732_436),
        encoding=[_encoding(scanner)],
        sequenceParameters=xsd.sequenceParametersType(
            TR=[scanner.repetition_ms],
            TE=[2.0 + 2.5 * echo for echo in range(settings.echoes)],
            flipAngle_deg=[12.0],
        ),
        userParameters=xsd.userParametersType(
            userParameterString=[xsd.userParameterStringType(name="simulation", value=settings.model_dump_json())]
        ),
    )
    text = xsd.ToXML(header, encoding="utf-8")
    if "untidy-xml" not in settings.quirks:
        return text.encode()
    # No namespace, an unknown element, a capital, and Latin-1 under a UTF-8 declaration.
    text = text.replace(' xmlns="http://www.ismrm.org/ISMRMRD"', "").replace(">radial<", ">Radial<")
    return text.replace("<encoding>", "<comment>Fantôme</comment><encoding>").encode("latin-1")


def _encoding(scanner: Scanner) -> xsd.encodingType:
    settings = scanner.simulation

    def space(nx: int, nz: int) -> xsd.encodingSpaceType:
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=nx, y=settings.matrix, z=nz),
            fieldOfView_mm=xsd.fieldOfViewMm(
                x=settings.fov * nx / settings.matrix, y=settings.fov, z=settings.slice_spacing * nz
            ),
        )

    def limit(count: int, centre: int = 0) -> xsd.limitType:
        return xsd.limitType(minimum=0, maximum=count - 1, center=centre)

    skipping = xsd.accelerationFactorType(kspace_encoding_step_1=1, kspace_encoding_step_2=settings.z_acceleration)
    return xsd.encodingType(
        encodedSpace=space(scanner.whole_readout, scanner.z_period if settings.is_stack else settings.matrix),
        reconSpace=space(settings.matrix, settings.shape[0]),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=limit(min(settings.spokes, MOST_COUNTS)),
            kspace_encoding_step_2=limit(
                int(scanner.kz[-1]) - scanner.first_kz + 1 + (settings.spokes - 1) // MOST_COUNTS,
                0 if "user-centre" in settings.quirks else -scanner.first_kz,
            ),
            average=limit(settings.averages),
            slice=limit(settings.slices),
            contrast=limit(settings.echoes),
            repetition=limit(settings.repetitions),
        ),
        trajectory=xsd.trajectoryType.RADIAL,
        parallelImaging=xsd.parallelImagingType(accelerationFactor=skipping) if settings.z_acceleration > 1 else None,
    )
