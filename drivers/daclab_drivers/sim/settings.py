"""The `simulate:` section of a configuration."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

_Lsb = Annotated[float, Field(ge=-1e7, le=1e7)]
_Pvs = Annotated[float, Field(ge=-1e9, le=1e9)]
_Hertz = Annotated[float, Field(ge=1e-3, le=1e12)]
_Seconds = Annotated[float, Field(ge=1e-12, le=1e6)]
_Dbc = Annotated[float, Field(ge=-300, le=-10)]
_ErrorDb = Annotated[float, Field(ge=0, le=6)]

# Keys that mean something to some DAC models only.
_MODELS_OF_KEY = {
    "coefficients_lsb": ("polynomial",),
    "unary_bits": ("segmented", "file"),
    "mismatch_lsb": ("segmented", "r2r"),
    "file": ("file",),
    "column": ("file",),
}
# Faults that the idealised analyzers cannot have.
_KEYS_OF_ORDINARY_BENCHES = (
    "scale_error_db",
    "attenuator_error_db",
    "log_ripple_db",
    "reading_step_db",
    "alignment_db",
    "fixed_harmonics_dbc",
)


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Spur(_Section):
    """A steady tone that no pattern makes."""

    frequency_hz: float = Field(ge=1, le=1e12, description="Where it lies.")
    level_dbc: float = Field(ge=-300, le=0, description="Its level against a full-scale sine.")


class SimulatedDac(_Section):
    """The simulated converter: its static curve, then its dynamics."""

    model: Literal["ideal", "polynomial", "segmented", "r2r", "file"] = Field(
        default="segmented", description="Where the static curve comes from."
    )
    bow_lsb: _Lsb = Field(
        default=0.0, description="Peak second-order INL added to the model; positive arches up."
    )
    s_curve_lsb: _Lsb = Field(
        default=0.0,
        description="Peak third-order INL added to the model; positive lifts the upper half.",
    )
    coefficients_lsb: tuple[_Lsb, ...] = Field(
        default=(),
        max_length=64,
        description="Polynomial: the factors of x^2, x^3 and so on, for x from -1 to 1.",
    )
    unary_bits: int = Field(
        default=5, ge=0, le=24, description="How many top bits are thermometer-coded."
    )
    mismatch_lsb: float = Field(
        default=0.3, ge=0, le=1e6, description="Rms error of one segment, or of an R-2R's top bit."
    )
    rail_codes: int = Field(
        default=0, ge=0, lt=2**24, description="The first so many codes all sit on the rail."
    )
    file: str | None = Field(default=None, description="File of measured levels, one per code.")
    column: int = Field(default=0, ge=0, le=1023, description="The file's channel, from 0.")
    slew_s: float = Field(default=0.0, ge=0, le=1, description="Time to slew over full scale.")
    falling_slew_s: _Seconds | None = Field(
        default=None, description="Time to slew down over full scale, if it is not slew_s."
    )
    settling_s: float = Field(
        default=0.0, ge=0, le=1, description="Time constant at mid-scale; 10 % off at either end."
    )
    glitch_lsb_s: float = Field(
        default=0.0, ge=0, le=1, description="Glitch area at the major carry, in LSB x seconds."
    )
    glitch_pvs: _Pvs = Field(
        default=0.0, description="Area in pV s at the major carry that has one sign both ways."
    )
    skew_pvs: _Pvs = Field(
        default=0.0, description="Area in pV s at the major carry because large bits switch late."
    )
    feedthrough_pvs: _Pvs = Field(
        default=0.0, description="Area in pV s that the data lines couple in when all of them rise."
    )
    heating_lsb: _Lsb = Field(
        default=0.0,
        description="Peak INL, of that in the settled curve, which self-heating causes.",
    )
    heating_s: _Seconds = Field(default=0.01, description="Time constant of the self-heating.")
    sag_lsb: _Lsb = Field(
        default=0.0,
        description="Peak INL, of that in the settled curve, which reference sag causes.",
    )
    sag_s: _Seconds = Field(default=20e-6, description="Time constant of the reference's sag.")
    steep_h2_dbc: _Dbc | None = Field(
        default=None, description="A second harmonic that grows as f^2, for a tone at 1 MHz."
    )
    levelling_h2_dbc: _Dbc | None = Field(
        default=None, description="A second harmonic that rises with frequency, up to this level."
    )
    levelling_hz: _Hertz = Field(default=1e5, description="The corner at which it levels off.")
    quadrature_h2_dbc: float | None = Field(
        default=None, ge=-300, le=-10, description="A second harmonic that no static curve makes."
    )

    @model_validator(mode="before")
    @classmethod
    def _file_implies_its_model(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("file") is not None:
            return {"model": "file", **keys}
        return keys

    @model_validator(mode="after")
    def _keys_fit_the_model(self) -> Self:
        for key, models in _MODELS_OF_KEY.items():
            changed = getattr(self, key) != type(self).model_fields[key].default
            if changed and self.model not in models:
                raise ValueError(f"{key} needs model {' or '.join(models)}, not {self.model}")
        return self


# Both signs are the opposite of those that the published method assumes.
DEFAULT_DAC = SimulatedDac(bow_lsb=-2.5, s_curve_lsb=1.2)


class Simulation(_Section):
    """The simulated DAC and bench. Figures in dBc hold for a full-scale sine, attenuated 10 dB."""

    seed: int = Field(default=0, ge=0, lt=2**63, description="Picks the part and the noise.")
    bench: Literal["reference", "noisy", "hard", "lab", "entry"] = Field(
        default="reference", description="Supplies the figures that are not given here."
    )
    dynamics: Literal["none", "fast", "slow"] | None = Field(
        default=None,
        description="The DAC's distortion that grows with frequency. Default: fast on lab and "
        "entry, otherwise none.",
    )
    noise_dbc: float | None = Field(
        default=None, ge=-300, le=0, description="Noise power in a 10 Hz resolution bandwidth."
    )
    scatter_db: float = Field(
        default=0.02, ge=0, le=10, description="Rms level error of each tone in each sweep."
    )
    analyzer_h2_dbc: float | None = Field(
        default=None, ge=-300, le=0, description="The analyzer's own second harmonic."
    )
    analyzer_h3_dbc: float | None = Field(
        default=None, ge=-300, le=0, description="The analyzer's own third harmonic."
    )
    lowpass_hz: float | None = Field(
        default=None, ge=1e-3, le=1e12, description="Corner of a one-pole low-pass in the path."
    )
    highpass_hz: float | None = Field(
        default=None, ge=0, le=1e12, description="Corner of the analyzer's AC coupling; 0 is none."
    )
    steep_highpass_hz: float | None = Field(
        default=None, ge=1e-3, le=1e12, description="Corner of a third-order high-pass in the path."
    )
    balun_hz: _Hertz | None = Field(default=None, description="Corner of a balun in the path.")
    balun_h3_dbc: _Dbc = Field(
        default=-75.0,
        description="Its core's third harmonic, for a tone a decade above the corner.",
    )
    capacitor_hz: _Hertz | None = Field(
        default=None, description="Corner of a ceramic coupling capacitor in the path."
    )
    capacitor_h2_dbc: _Dbc = Field(
        default=-70.0, description="Its second harmonic, for a tone at the corner."
    )
    notch_db: float = Field(default=50.0, gt=0, le=200, description="Depth of path.notch.")
    scale_error_db: _ErrorDb | None = Field(
        default=None, description="The analyzer's largest smooth scale error. Default: 0.08."
    )
    attenuator_error_db: _ErrorDb | None = Field(
        default=None, description="Rms error of each setting of the attenuator. Default: 0.08."
    )
    log_ripple_db: _ErrorDb = Field(
        default=0.0, description="Peak error of a log amplifier, which repeats every 10 dB."
    )
    reading_step_db: _ErrorDb = Field(default=0.0, description="Readings are multiples of this.")
    alignment_db: _ErrorDb = Field(
        default=0.0, description="How far each alignment moves the analyzer's gain, up and down."
    )
    alignment_s: _Seconds = Field(default=100.0, description="Time between alignments.")
    fixed_harmonics_dbc: _Dbc | None = Field(
        default=None, description="H2 and H3 of the analyzer that ignore its attenuator."
    )
    clock_offset_ppm: float = Field(
        default=0.0, ge=-50_000, le=50_000, description="How high the analyzer reads frequencies."
    )
    clock_wander_ppm: float = Field(
        default=0.0, ge=0, le=10_000, description="Rms wander of that, with a period of a minute."
    )
    sync_leak_dbc: _Dbc | None = Field(
        default=None, description="Height, against full scale, of a marker that leaks in."
    )
    wrap_gap_samples: int = Field(
        default=0, ge=0, le=4096, description="The source holds the last sample for so many more."
    )
    connected: bool = Field(default=True, description="False takes the cable off.")
    meter_noise_lsb: float = Field(
        default=0.02, ge=0, le=1e6, description="Rms noise of a meter reading of 10 line cycles."
    )
    meter_drift_lsb: _Lsb = Field(default=0.1, description="Drift of meter readings in an hour.")
    spurs: tuple[Spur, ...] = Field(
        default=(), max_length=64, description="Stray tones at the DAC's output while it plays."
    )
    clock_spur_dbc: float | None = Field(
        default=None, ge=-300, le=0, description="Feedthrough at the sample rate and at half of it."
    )
    dac_noise_dbm_hz: float | None = Field(
        default=None,
        ge=-300,
        le=-40,
        description="The DAC's own noise. Default: -152 on lab and entry, otherwise none.",
    )
    analyzer_spurs: tuple[Spur, ...] = Field(
        default=(), max_length=64, description="The analyzer's residual spurs."
    )
    dac: SimulatedDac = Field(default=DEFAULT_DAC, description="The converter under test.")

    @model_validator(mode="after")
    def _keys_fit_the_bench(self) -> Self:
        for key in _KEYS_OF_ORDINARY_BENCHES:
            changed = getattr(self, key) != type(self).model_fields[key].default
            if changed and self.bench not in ("lab", "entry"):
                raise ValueError(f"{key} needs bench lab or entry, not {self.bench}")
        return self
