"""The names of the columns in result tables."""

RESULT_COLUMNS = (
    *("angle_spread_deg", "tsi", "slip_s", "dip_s", "dip_critical", "eta"),
    *("secure", "contingency", "binding", "binding_check", "margin", "checks"),
    *("pulled_back_mw", "slips_later", "slips_later_s", "cct_s", "cct_angle_s"),
    *("andes_verdict", "andes_angle_spread_deg", "andes_dip_s", "andes_flow_error_mw", "andes_binding"),
)
