"""Every DCON command in the M-7003's manual, with the shape of its reply."""

from bridge.protocols.dcon import READ_CONFIGURATION, Command, CommandSet


def _get(syntax: str, meaning: str, sent: str, data: str, size: int) -> Command:
    return Command(syntax, meaning, sent, f"!AA({data})", size)


def _set(syntax: str, meaning: str, sent: str) -> Command:
    return Command(syntax, meaning, sent, "!AA()", writes=True)


_DATA = "[-+. 0-9A-F]*"
_NUMBER = "[-+][.0-9]{6}"
_COMMANDS = (
    Command("%AANNTTCCFF", "set configuration", "%hhhhhhhh", "!AA()", writes=True),
    Command("#**", "sample all modules", "#", None),
    Command("#AA", "read all inputs", "#", f">({_DATA})", 54),
    Command("#AAN", "read one input", "#h", f">({_DATA})", 5),
    _set("$AA0", "calibrate span", "$0"),
    _set("$AA1", "calibrate zero", "$1"),
    READ_CONFIGURATION,
    Command("$AA4", "read synchronized sample", "$4", f"[>!]AA([01]{_DATA})", 57, clears=True),
    Command("$AA5", "read reset flag", "$5", "!AA([01])", 1, clears=True),
    _set("$AA5VV", "set channel mask", "$5hh"),
    _get("$AA6", "read channel mask", "$6", "hh", 2),
    _set("$AA7CiRrr", "set type", "$7ChRhh"),
    _get("$AA8Ci", "read type", "$8Ch", "ChRhh", 5),
    _set("$AAC", "clear relay latches", "$C"),
    _get("$AAF", "read firmware", "$F", "[ -~]{1,16}", 6),
    _get("$AAI", "read INIT switch", "$I", "[01]", 1),
    Command("$AALS", "read relay latches", "$Lh", "!(hhhh)00", 4),
    _get("$AAM", "read name", "$M", "[ -~]{0,12}", 8),
    _get("$AAP", "read protocol", "$P", "hh", 2),
    _set("$AAPN", "set protocol", "$Ph"),
    _set("$AAS1", "reload factory calibration", "$S1"),
    Command("~**", "feed host watchdogs", "~", None),
    _get("~AA0", "read watchdog status", "~0", "hh", 2),
    _set("~AA1", "clear watchdog trip", "~1"),
    _get("~AA2", "read watchdog timeout", "~2", "[01]hh", 3),
    _set("~AA3ETT", "set watchdog", "~3hhh"),
    _get("~AA4", "read power-on and safe values", "~4", "hhhh", 4),
    _set("~AA5PPSS", "set power-on and safe values", "~5hhhh"),
    _get("~AACT", "read 4-20 mA threshold", "~CT", "[01]hh", 3),
    _set("~AACTEVV", "set 4-20 mA threshold", "~CThhh"),
    _get("~AAD", "read relay polarity", "~D", "hh", 2),
    _set("~AADVV", "set relay polarity", "~Dhh"),
    _set("~AAEV", "allow calibration", "~Eh"),
    _set("~AAI", "software INIT", "~I"),
    _set("~AAO(Data)", "set name", "~O[ -~]*"),
    _get("~AAR", "read reset time", "~R", "hh", 2),
    _set("~AARTT", "set reset time", "~Rhh"),
    _get("~AARD", "read response delay", "~RD", "hh", 2),
    _set("~AARDTT", "set response delay", "~RDhh"),
    _set("~AATnn", "set software INIT timeout", "~Thh"),
    _set("@AACH", "clear all maximums", "@CH"),
    _set("@AACHCi", "clear high alarm", "@CHCh"),
    _set("@AACHi", "clear one maximum", "@CHh"),
    _set("@AACL", "clear all minimums", "@CL"),
    _set("@AACLCi", "clear low alarm", "@CLCh"),
    _set("@AACLi", "clear one minimum", "@CLh"),
    _set("@AADA", "disable alarms", "@DA"),
    _get("@AADI", "read relays and alarm mode", "@DI", "[012]hhhh", 5),
    _set("@AADODD", "set relays", "@DOhh"),
    _set("@AAEAT", "enable alarms", "@EA[ML]"),
    _set("@AAHI(Data)Ci", "set high limit", f"@HI{_NUMBER}Ch"),
    _set("@AALO(Data)Ci", "set low limit", f"@LO{_NUMBER}Ch"),
    _get("@AARAO", "read alarms", "@RAO", "hhhh", 4),
    _get("@AARH", "read all maximums", "@RH", _DATA, 56),
    # One example in the manual has a 0 before a limit, so both limits may come with one.
    Command("@AARHCi", "read high limit", "@RHCh", f"!AA0?({_NUMBER})", 7),
    _get("@AARHi", "read one maximum", "@RHh", _DATA, 7),
    _get("@AARL", "read all minimums", "@RL", _DATA, 56),
    Command("@AARLCi", "read low limit", "@RLCh", f"!AA0?({_NUMBER})", 7),
    _get("@AARLi", "read one minimum", "@RLh", _DATA, 7),
)
COMMANDS = CommandSet("M-7003", _COMMANDS)


def is_write(send: bytes) -> bool:
    command = COMMANDS.lookup(send.decode())
    return command is not None and command.writes
