"""The reads of every built-in driver, with the replies of the simulator."""

from bridge.devices.catalog import driver_for
from tests.rig import KINDS, device, instrument_for


def conversation(kind):
    """Each of a driver's reads with the true reply, the driver knowing what it needs to decode them."""
    described = device(**KINDS[kind][0])
    driver, instrument, pairs = driver_for(described), instrument_for(described), []
    for read in driver.reads:
        pairs.append((read, instrument.receive(read.request.frame)))
        driver.known.update(read.decode(read.request.find(pairs[-1][1], True).data))
    return pairs


CONVERSATIONS = {kind: conversation(kind) for kind in KINDS}
