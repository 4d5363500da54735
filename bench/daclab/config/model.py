"""Every configuration key, with its range and meaning."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from daclab.method_names import METHODS
from daclab_drivers.sim.settings import Simulation

MAX_POINTS = 10_000

Hertz = Annotated[float, Field(ge=1e-3, le=1e12)]
Volts = Annotated[float, Field(ge=-1e6, le=1e6)]
ErrorDb = Annotated[float, Field(ge=0, le=6)]
Code = Annotated[int, Field(ge=0)]
CodeCount = Annotated[int, Field(ge=3)]
CodeList = Annotated[list[int], Field(min_length=3)]
Text = Annotated[str, Field(min_length=1, max_length=1000)]
if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*METHODS]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


class Filter(Section):
    kind: Literal["butterworth", "chebyshev", "elliptic"] = "butterworth"
    """The family of the low-pass."""
    order: int = Field(ge=1, le=20)
    """Its number of poles."""
    cutoff_hz: Hertz
    """The -3 dB point of a Butterworth filter; the end of the ripple band of the others."""
    ripple_db: float = Field(default=0.1, gt=0, le=6)
    """Passband ripple of a Chebyshev or elliptic filter."""
    rejection_db: float = Field(default=60.0, ge=10, le=200)
    """Stopband rejection of an elliptic filter."""


class Dut(Section):
    name: Text = "dac"
    """What reports call the part."""
    bits: int = Field(ge=4, le=24)
    """The DAC's width."""
    coding: Literal["straight", "offset-binary", "twos-complement"] = "straight"
    """How the DAC reads a word."""
    interpolation: int = Field(default=1, ge=1, le=64)
    """The factor by which the DAC raises the sample rate ahead of its core."""
    filter: Filter | None = None
    """The analog low-pass after the DAC."""
    unary_bits: int | None = Field(default=None, ge=0, le=10)
    """A hint for per-code: how many top bits are thermometer-coded."""
    level_dbm: float | None = Field(default=None, ge=-150, le=50)
    """The level that a full-scale sine should have at the analyzer, within 1.5 dB."""
    range_v: Annotated[list[Volts], Field(min_length=2, max_length=2)] | None = None
    """Nominal volts of the lowest and the highest code, for errors in volts."""
    static_to_hz: Hertz | None = None
    """Your word that, up to this frequency, distortion is static or in proportion to frequency."""


class Connection(Section):
    driver: Text | None = None
    """A built-in driver's name, or my_module:MyClass."""
    resource: Text | None = None
    """A VISA resource, a serial port, a libiio URI, or sim."""
    backend: Text | None = None
    """The VISA library: @py unless given; @ivi is the vendor's."""
    options: dict[str, Any] = {}
    """Further keyword arguments for the driver's constructor."""


class SourceSection(Connection):
    sample_rate_hz: Hertz | None = None
    """The rate at which codes are sent. A source of single codes needs none."""
    channel: int | str | None = None
    """The output to use."""
    amplitude_vpp: float | None = Field(default=None, gt=0)
    """Peak-to-peak volts at full scale."""
    offset_v: float | None = None
    """Volts at mid-scale."""
    clock_ppm: float | None = Field(default=None, gt=0, le=50_000)
    """How far the sample clock may be off."""

    @property
    def rate_hz(self) -> float:
        """The sample rate. One code held for ever is the same at any rate, so 1 Hz stands in."""
        return self.sample_rate_hz or 1.0


class Accuracy(Section):
    scale_db: ErrorDb | None = None
    """The largest error of the level scale, between a strong tone and a weak one."""
    attenuator_db: ErrorDb | None = None
    """The largest error of any setting of the attenuator."""
    flatness_db: ErrorDb | None = None
    """The largest error of the frequency response."""
    level_db: ErrorDb | None = None
    """The largest error of an absolute level."""
    distortion_dbc: float | None = Field(default=None, ge=-200, lt=0)
    """The most that its own harmonics can be, whatever the attenuation."""


class AnalyzerSection(Connection):
    attenuation_db: float | None = Field(default=None, ge=0, le=70)
    """The least attenuation that the run uses. Chosen when absent."""
    rbw_hz: Hertz | None = None
    """The resolution bandwidth. Chosen when absent."""
    coupling: Literal["ac", "dc"] | None = None
    """The input coupling; ac unless given."""
    allow_dc_coupling: bool | None = None
    """Consent to DC coupling, which lets a DC voltage destroy the analyzer."""
    accuracy: Accuracy = Accuracy()
    """Its errors, as its data sheet states them."""


class Pattern(Section):
    k: int | None = Field(default=None, ge=6, le=26)
    """The pattern has 2^k samples. Planned when absent."""
    frequency_hz: Hertz | None = None
    """The tone's frequency; the nearest that fits the pattern is used. Chosen when absent."""
    cycles: int | None = Field(default=None, ge=1)
    """In place of frequency_hz: whole sine periods in the pattern, an odd number."""
    headroom_db: float | None = Field(default=None, ge=0, le=80)
    """How far the sine stays under full scale: 0, or 0.1 for an interpolating DAC."""


class Measure(Section):
    method: MethodName = "signed"
    """What to measure, and how."""
    harmonics: int | None = Field(default=None, ge=2, le=1000)
    """The highest harmonic to read: 15, or up to 127 for per-code."""
    max_time_s: float | None = Field(default=None, gt=0, le=86400)
    """Bench time to stay within: 5 minutes for signed and 15 for per-code, unless given."""
    band_lsb: float | None = Field(default=None, gt=0)
    """Stop once the median band is this narrow."""
    verify_correction: bool = False
    """Play the corrected sine afterwards, and report harmonics before and after."""
    codes: CodeCount | CodeList | Literal["auto"] | None = None
    """For meter: a count of evenly spaced codes, a list, or auto. All codes when absent."""
    points: int = Field(default=24, ge=3, le=500)
    """For response: how many frequencies to step through."""


class SignalPath(Section):
    loss_table: Text | None = None
    """A file of frequency and loss in dB, for the whole path, or for the notch if there is one."""
    notch: bool = False
    """Read the fundamental first, then prompt for a notch or high-pass to be put in."""


class Limits(Section):
    inl_lsb: float | None = Field(default=None, gt=0)
    """The largest end-point INL of any code, either way."""
    inl_best_fit_lsb: float | None = Field(default=None, gt=0)
    """The largest distance of any code from the least-squares line."""
    smooth_inl_lsb: float | None = Field(default=None, gt=0)
    """The largest end-point INL of the smooth curve alone, which takes fewer readings."""
    dnl_lsb: float | None = Field(default=None, gt=0)
    """The largest DNL, either way."""
    monotonic: bool = False
    """No step may fall."""
    codes: Annotated[list[Code], Field(min_length=2, max_length=2)] | None = None
    """The first and last code over which linearity is judged, and its line is drawn."""
    allow_inferred: bool = False
    """Limits on every code may pass on codes that a model inferred."""
    offset_error_v: float | None = Field(default=None, gt=0)
    """The largest distance of the lowest code from its nominal volts, either way."""
    gain_error_percent: float | None = Field(default=None, gt=0)
    """The largest error of the span against the nominal one, either way."""
    tue_lsb: float | None = Field(default=None, gt=0)
    """The largest distance of any code from its nominal volts, in nominal LSB."""
    sfdr_dbc: float | None = Field(default=None, gt=0)
    """The least distance from the tone to the highest harmonic read, or spur for spectrum."""
    thd_dbc: float | None = Field(default=None, lt=0)
    """The largest power sum of the harmonics read."""
    harmonics_dbc: dict[Annotated[int, Field(ge=2)], Annotated[float, Field(lt=0)]] = {}
    """The largest level of single harmonics, by number."""
    nsd_dbm_hz: float | None = Field(default=None, lt=0)
    """For spectrum: the largest noise density at the output."""
    imd3_dbc: float | None = Field(default=None, lt=0)
    """For spectrum: the largest third-order product of two tones."""

    @property
    def every_code_lsb(self) -> float | None:
        """The tightest limit on the level of every code, which no smooth curve can pass."""
        return min(filter(None, (self.inl_lsb, self.inl_best_fit_lsb, self.tue_lsb)), default=None)

    @property
    def defect_lsb(self) -> float | None:
        """How far off one code of an otherwise perfect part must be to break a limit."""
        heights_lsb = self.every_code_lsb, self.dnl_lsb, 1.0 if self.monotonic else None
        return min(filter(None, heights_lsb), default=None)


class Config(Section):
    """One measurement."""

    dut: Dut
    source: SourceSection = SourceSection()
    analyzer: AnalyzerSection = AnalyzerSection()
    meter: Connection = Connection()
    pattern: Pattern = Pattern()
    measure: Measure = Measure()
    path: SignalPath = SignalPath()
    limits: Limits = Limits()
    record: dict[Text, Annotated[str, Field(max_length=10_000)]] = {}
    """Free text by name, such as operator, lot and notes. It goes into every output."""
    simulate: Simulation = Simulation()


class Range(Section):
    start: float
    """The first value."""
    stop: float
    """The last value; with step, the bound that no value passes."""
    step: float | None = None
    """The distance between values. Give this or points."""
    points: int | None = Field(default=None, ge=2)
    """How many values, both ends included."""
    scale: Literal["linear", "log"] = "linear"
    """How the points are spaced."""


class ConditionSection(Section):
    values: list[Any] | Range | Literal["ask"]
    """What to step through: a list or a range. For dut.name, ask takes each as it arrives."""
    driver: Text | None = None
    """my_module:MyClass, a daclab.Condition that sets each value."""
    options: dict[str, Any] = {}
    """Keyword arguments for that class."""
    prompt: Text | None = None
    """What to ask a person to do, with {value} for the value."""
    resource: Text | None = None
    """The VISA resource of the instrument that takes command."""
    backend: Text = "@py"
    """Its VISA library."""
    command: Text | list[Text] | None = None
    """One or more SCPI commands, with {value} for the value."""
    end_command: Text | list[Text] | None = None
    """What to send when the sweep ends, however it ends."""
    check_errors: bool = True
    """Read the instrument's error queue after each command."""
    settle_s: float = Field(default=0.0, ge=0, le=86400)
    """How long to wait after each change."""


class File(Config):
    """A daclab configuration: one measurement, or a sweep of them."""

    include: Text | list[Text] | None = None
    """Files to read first. Keys given here replace theirs."""
    sweep: dict[str, list[Any] | Range] = {}
    """Dotted keys, each with a list or a range. Every combination is measured."""
    conditions: dict[str, ConditionSection] = {}
    """Axes that are set outside the bench, such as temperature."""
    repeat: int | None = Field(default=None, ge=1, le=MAX_POINTS)
    """How many times to measure each combination."""
