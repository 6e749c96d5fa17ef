"""The tilt switch's points."""

from bridge.devices.layout import make_model
from bridge.model import Dialect, Kind, LineSettings, Parity, Point
from bridge.protocols import bw
from bridge.words import Type

# A request selects one of these by the byte given here.
ALARMS = {"alarm_pos": 0, "alarm_neg": 2}
DELAYS = {"on_delay_pos": 0, "off_delay_pos": 1, "on_delay_neg": 2, "off_delay_neg": 3}


def _setting(name: str, description: str, units: str, low: float, high: float) -> Point:
    side = "+X" if name.endswith("pos") else "-X"
    return Point(name, Kind.SETTING, Type.FLOAT32, f"{description}, {side}", units, low, high, 0.01)


BW_TILT = make_model(
    "bw-tilt",
    "BWSensing tilt switch",
    (
        Point("angle", Kind.MEASURED, Type.FLOAT32, "Angle", "deg"),
        Point(
            "zero_mode", Kind.SETTING, Type.UINT16, "What counts as 0", choices={0: "absolute", 1: "relative"}
        ),
        *(_setting(name, "Alarm angle", "deg", -180, 180) for name in ALARMS),
        *(
            _setting(name, f"Delay before the alarm goes {name.split('_')[0]}", "s", 0, 99.99)
            for name in DELAYS
        ),
        Point("zero", Kind.COMMAND, Type.BOOL, "Make the present angle the relative zero", flash=True),
    ),
    {
        "native": Dialect(
            "bw-tilt",
            "bw",
            range(256),
            LineSettings(9600),
            0,
            bw.BAUDS,
            ((Parity.NONE, 1),),
            options=("header",),
            hints=("a new unit is at address 0 and 9600 baud", "some units need `header: 0x68`"),
        )
    },
)
