"""A metered curve."""

from daclab.report.single.view import View


class MeterView(View):
    unused_settings = ("k", "cycles", "harmonics", "attenuation_db", "rbw_hz", "notch")
