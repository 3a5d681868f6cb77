"""Starts Orthanc, sends to it, and fetches the study back into `retrieved/`. Run it in a network namespace of its own.

Its arguments are the program and a folder of results. It prints the outcome of each `galerecon send`, as JSON.
"""

import fcntl
import io
import json
import socket
import struct
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pydicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage
from pynetdicom import AE, build_role, evt
from pynetdicom.sop_class import StudyRootQueryRetrieveInformationModelGet as StudyGet

from galerecon.cli.app import main

HOST, PORT = "127.0.0.1", 4242
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_CONFIG = {
    "DicomAet": "PACS",
    "DicomPort": PORT,
    "DicomCheckCalledAet": True,
    "DicomAlwaysAllowGet": True,
    "DefaultEncoding": "Utf8",
    "HttpServerEnabled": False,
    "StorageDirectory": "storage",
}


def raise_loopback():
    """A new namespace has it down."""
    assert not Path("/proc/net/route").read_text().splitlines()[1:], "this namespace has routes to other machines"
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))


def send(*arguments, title="PACS"):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            main(["send", *arguments, "--host", HOST, "--port", str(PORT), "--ae-title", title])
        except SystemExit as stop:
            return {"code": stop.code or 0, "out": out.getvalue(), "err": err.getvalue()}


def retrieve(study_uid, folder):
    entity, query = AE(), pydicom.Dataset()

    def keep(event):
        (folder / f"{len(list(folder.iterdir()))}.dcm").write_bytes(event.encoded_dataset())
        return 0

    folder.mkdir()
    entity.add_requested_context(StudyGet)
    entity.add_requested_context(MRImageStorage, ExplicitVRLittleEndian)
    query.QueryRetrieveLevel, query.StudyInstanceUID = "STUDY", study_uid
    roles, handlers = [build_role(MRImageStorage, scp_role=True)], [(evt.EVT_C_STORE, keep)]
    association = entity.associate(HOST, PORT, ae_title="PACS", ext_neg=roles, evt_handlers=handlers)
    list(association.send_c_get(query, StudyGet))
    association.release()


if __name__ == "__main__":
    program, series = sys.argv[1:]
    raise_loopback()
    Path("orthanc.json").write_text(json.dumps(_CONFIG))
    with subprocess.Popen([program, "orthanc.json"], stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any("Orthanc has started" in line for line in server.stderr)
            print(json.dumps([send("--echo"), send(series), send(series), send(series, title="OTHER")]))
            retrieve(pydicom.dcmread(f"{series}/dicom/slice0001.dcm").StudyInstanceUID, Path("retrieved"))
        finally:
            server.kill()
