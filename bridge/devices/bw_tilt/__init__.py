"""The BWSensing single-axis tilt switch."""

from bridge.devices.bw_tilt.driver import BwTilt
from bridge.devices.bw_tilt.identify import identify
from bridge.devices.bw_tilt.model import BW_TILT
from bridge.devices.bw_tilt.procedure import BwTiltProcedure
from bridge.devices.bw_tilt.rules import relative_zero_is_not_pinned
from bridge.devices.family import Family
from bridge.protocols import bw

FAMILY = Family(
    noun="a BW tilt switch",
    models=(BW_TILT,),
    drivers={"bw-tilt": BwTilt},
    identify={"bw": identify},
    procedures={"bw-tilt": BwTiltProcedure},
    rules=[relative_zero_is_not_pinned],
    is_write={"bw": lambda send: send[0] in bw.COMMANDS and bw.COMMANDS[send[0]].writes},
)
