"""A curve from probed harmonics, with the survey behind it."""

from collections.abc import Iterator

from daclab.report.page import Table, number
from daclab.report.single.tables import facts_table, hertz
from daclab.report.single.view import View
from daclab.stages.probing.findings import Survey

_PURPOSES = {"harmonics": "Harmonics 2 to {}", "steps": "Single steps"}


class ProbedView(View):
    def caveats(self) -> Iterator[str]:
        survey: Survey = self.result.estimate.details["survey"]
        yield f"The smooth curve's band is limited by {survey.limited_by}. {survey.remedy}"
        yield from super().caveats()

    def tables(self) -> Iterator[Table]:
        yield from super().tables()
        survey: Survey = self.result.estimate.details["survey"]
        parts = {
            cause.capitalize(): f"{lsb:.3f} LSB" for cause, lsb in survey.band_parts_lsb.items()
        }
        yield facts_table(
            "What makes the band", parts, "The median width that each would give alone."
        )
        settings = (
            {
                "Readings of": _PURPOSES[setting.purpose].format(setting.harmonics),
                "Frequency": hertz(setting.frequency_hz),
                "RBW": hertz(setting.rbw_hz),
                "Attenuation (dB)": ", ".join(f"{db:g}" for db in setting.attenuations_db),
                "Count": number(setting.readings, "d"),
            }
            for setting in survey.settings
        )
        yield Table("Where it measured", settings)
        candidates = (
            {
                "Frequency": hertz(place.frequency_hz),
                "Attenuation (dB)": number(place.attenuation_db, "g"),
                "Tone (dBm)": number(place.level_dbm, "z.2f"),
                "Path at the top harmonic (dB)": number(place.path_db, "+z.1f"),
                "Noise at H2 (LSB)": number(place.low_noise_lsb, ".3f"),
                "Noise above H3 (LSB)": number(place.high_noise_lsb, ".3f"),
                "H2 (LSB)": number(place.h2_lsb, ".2f"),
                "Moved by the attenuator (LSB)": number(place.analyzer_h2_lsb, ".2f"),
            }
            for place in survey.candidates
        )
        note = "Noise is that of one reading beside the sine; at H2, with 10 dB more attenuation."
        yield Table("Survey of the bench", candidates, note)
