"""The keywords of con, mon and sub files, and how they may be cut short."""

SHORTEST = 3  # letters of an abbreviation
CIRCUIT = ("CIRCUITS", "CKT", "CIRCUT")
BRANCH = ("BRANCHES", "LINES", "TRANSFORMERS")
MACHINE = ("MACHINES", "UNITS", "GENERATORS")
DC_LINE = ("TWOTERMDC", "VSCDC", "MULTITERMDC", "DCLINE", "DC")
SUBSYSTEM = ("SUBSYSTEM", "SYSTEM")
# Each singular comes first, so that it takes the abbreviations.
PICKS = ("BUS", "AREA", "ZONE", "OWNER", "KV", "BUSES", "AREAS", "ZONES", "OWNERS", "KVRANGE")
MODES = ("BUSNUMBERS", "BUSNAMES", "BRANCHNAMES")  # a bus is found by either, whatever the mode
OPENS = ("OPEN", "TRIP", "DISCONNECT", "REMOVE")
CLOSES = ("CLOSE", "ADD")
RAISES, LOWERS = ("CHANGE", "ALTER", "MODIFY", "INCREASE", "RAISE"), ("DECREASE", "REDUCE")
VERBS = (*OPENS, *CLOSES, "SET", *RAISES, *LOWERS, "MOVE", "BLOCK")
ORDERS = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
# All that a contingency may name, whether or not it can be run
ELEMENTS = (
    *(*BRANCH, *MACHINE, *DC_LINE, "THREEWINDING", "BUSES", "LOADS", "GENERATION", "TIES", "SHUNTS"),
    *("SWSHUNTS", "FACTS", "INDUCTIONMACHINE", "BREAKERS", "SWITCHINGDEVICE", "TERMINAL"),
)
KEYWORDS = (
    *(*CIRCUIT, *SUBSYSTEM, *PICKS, *VERBS, *ORDERS, *ELEMENTS, "CONTINGENCY", "SKIP"),
    *("EXCEPT", "JOIN", "PARTICIPATE", "MONITOR", "INTERFACE", "RATINGS", "VOLTAGES", "RANGE", "DEVIATION"),
    *("LIMITS", "3WLOWVOLTAGE", "ALL", "FROM", "TO", "AT", "IN", "BY", "MW", "PERCENT", "END"),
    *("MVAR", "DISPATCH", "FLOWGATE", "SCALE"),
)


def spelled(word: str, *keywords: str) -> str:
    """The first keyword that `word` spells or abbreviates, in any case. Else empty."""
    word = word.upper()
    fitting = (each for each in keywords if word == each or (len(word) >= SHORTEST and each.startswith(word)))
    return next(fitting, "")
