import pytest

from bridge.commission.scan import stable_name
from bridge.commission.scan.options import ScanOptions


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Lays out an adapter as the kernel and udev do, and gives the kernel's name for it and its two links."""
    links, ttys = tmp_path / "dev/serial", tmp_path / "sys/class/tty"
    monkeypatch.setattr(stable_name, "LINKS", links)
    monkeypatch.setattr(stable_name, "TTYS", ttys)

    def plug(number, serial, socket=None):
        tty, adapter = f"ttyUSB{number}", tmp_path / f"sys/devices/usb1/1-{socket or number}"
        port = adapter / f"interface{number}" / tty
        for folder in (port, ttys / tty, links / "by-id", links / "by-path"):
            folder.mkdir(parents=True, exist_ok=True)
        for name, text in {"idVendor": "0403", "idProduct": "6001", "serial": serial}.items():
            if text:
                (adapter / name).write_text(text + "\n")
        (ttys / tty / "device").symlink_to(port)
        (device := links.parent / tty).touch()
        by_id = links / f"by-id/usb-{serial}-if{number if socket else 0}"
        by_path = links / f"by-path/usb-0:{number}"
        for link in (by_id, by_path):
            link.unlink(missing_ok=True)
            link.symlink_to(device)
        return device, by_id, by_path

    return plug


def written(port):
    return ScanOptions.parse(str(port), [], [], None, None).port


def test_an_adapter_with_a_number_of_its_own_is_named_by_it(plug):
    device, by_id, by_path = plug(0, "FT4XK2ZQ", socket=7)
    plug(1, "FT4XK2ZQ", socket=7)  # This is the second port of the same adapter.
    assert [written(name) for name in (device, by_id, by_path)] == [str(by_id), str(by_id), str(by_path)]


@pytest.mark.parametrize("serial", [None, "0001", "A50285BI"])
def test_any_other_is_named_by_its_socket(plug, serial):
    device, by_id, by_path = plug(0, serial)
    assert written(device) == written(by_id) == str(by_path)
    by_path.unlink()
    assert written(by_id) == str(device)


def test_so_are_two_with_the_same_number(plug):
    for device, _, by_path in (plug(0, "FT4XK2ZQ"), plug(1, "FT4XK2ZQ")):
        assert written(device) == str(by_path)
