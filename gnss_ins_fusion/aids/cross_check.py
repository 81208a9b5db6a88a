"""In tight coupling, the record of how the filter compares with the satellites' own solution."""

from gnss_ins_fusion.aids.aid import Aid


class CrossCheck(Aid):
    """It fuses nothing. Without it, a filter that is far off would explain its ranges away as reflections."""

    name = "cross_check"
