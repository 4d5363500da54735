"""Puts the simulated instruments, the DAC and the server together."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from daclab_drivers.base import Codes
from daclab_drivers.errors import SettingError
from daclab_drivers.sim.instruments import meters
from daclab_drivers.sim.instruments.analyzers.dsa800 import Dsa800
from daclab_drivers.sim.instruments.analyzers.rohde import RohdeSchwarz
from daclab_drivers.sim.instruments.analyzers.ssa3000x import Ssa3000x
from daclab_drivers.sim.instruments.analyzers.xseries import XSeries
from daclab_drivers.sim.instruments.scopes.keysight import InfiniiVision
from daclab_drivers.sim.instruments.scopes.rigol import Dho, Ds1000z
from daclab_drivers.sim.instruments.scopes.siglent import Sds
from daclab_drivers.sim.instruments.sound_card import LineIn, LineOut
from daclab_drivers.sim.instruments.sources.dg1000z import Dg1000z
from daclab_drivers.sim.instruments.sources.iiod import Iiod
from daclab_drivers.sim.instruments.sources.sdg import Sdg
from daclab_drivers.sim.instruments.sources.trueform import Trueform
from daclab_drivers.sim.physics.circuit import Circuit, Drive
from daclab_drivers.sim.physics.dac import static_levels_lsb
from daclab_drivers.sim.protocols.server import Device, Server
from daclab_drivers.sim.settings import Simulation

_MODELS: dict[str, dict[str, Callable[..., Device]]] = {
    "source": {
        "keysight-trueform": Trueform,
        "siglent-sdg": Sdg,
        "rigol-dg1000z": Dg1000z,
        "iio": Iiod,
    },
    "analyzer": {
        "keysight-x": XSeries,
        "rohde-schwarz": RohdeSchwarz,
        "siglent-ssa": Ssa3000x,
        "rigol-dsa800": Dsa800,
        "rigol-ds1000z": Ds1000z,
        "rigol-dho": Dho,
        "siglent-sds": Sds,
        "keysight-infiniivision": InfiniiVision,
    },
    "meter": {
        "keysight-34401a": meters.Meter34401A,
        "keysight-3446x": meters.Meter34461A,
        "keithley-2000": meters.Keithley2000,
        "keithley-dmm": meters.KeithleyDmm6500,
        "siglent-sdm": meters.SiglentSdm3065x,
        "rigol-dm3000": meters.RigolDm3058,
    },
}
_HARD_POLE_HARMONIC = 8


class SimulatedBench:
    """A context manager that serves the named instruments on loopback.

    `levels` replaces the modelled curve with 2^bits measured ones, in any unit. `fundamental_hz`
    places the hard bench's pole. `noise_seed` varies the noise and leaves the DAC as it is.
    `link` is how SCPI instruments are reached. `variants` holds, by role, keyword arguments that
    make a model stand for another unit of its family.
    """

    def __init__(
        self,
        simulation: Simulation,
        *,
        bits: int,
        source: str | None = None,
        analyzer: str | None = None,
        meter: str | None = None,
        levels: ArrayLike | None = None,
        coding: str = "straight",
        interpolation: int = 1,
        analog_filter: Mapping[str, Any] | None = None,
        fundamental_hz: float | None = None,
        noise_seed: int | None = None,
        link: str = "socket",
        variants: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        if not 1 <= bits <= 24 or interpolation < 1:
            raise SettingError("a simulated DAC has 1 to 24 bits and interpolates by 1 or more")
        lowpass_hz = simulation.lowpass_hz
        if lowpass_hz is None and simulation.bench == "hard" and analyzer:
            if not fundamental_hz:
                raise SettingError("the hard bench needs a fundamental, or simulate.lowpass_hz")
            lowpass_hz = _HARD_POLE_HARMONIC * fundamental_hz
        #: The truth: every code's level, with the first at 0 and the last at 2^bits - 1.
        self.levels_lsb = static_levels_lsb(simulation.dac, bits, simulation.seed, levels)
        #: What each role's driver connects to, while the bench is open.
        self.resources: dict[str, str] = {}
        self._circuit = Circuit(
            simulation, self.levels_lsb, interpolation, analog_filter, lowpass_hz
        )
        self._server: Server | None = None
        #: The model in each role, and the protocol that it is served in.
        self.devices: dict[str, Device] = {}
        self._links: list[str] = []
        #: By role, what `driver: audio` takes as its resource.
        self.cards: dict[str, LineIn | LineOut] = {}
        rng = np.random.default_rng([simulation.seed, 2, noise_seed or 0])
        for role, name in (("source", source), ("analyzer", analyzer), ("meter", meter)):
            if name is None:
                continue
            if name == "audio" and role != "meter":
                circuit = self._circuit
                self.cards[role] = LineOut(circuit) if role == "source" else LineIn(circuit, rng)
                continue
            if name not in _MODELS[role]:
                known = ", ".join(_MODELS[role])
                raise SettingError(f"no simulated {role} is called {name!r}; choose from {known}")
            extras = (coding,) if name == "iio" else () if role == "source" else (rng,)
            variant = (variants or {}).get(role, {})
            self.devices[role] = _MODELS[role][name](self._circuit, *extras, **variant)
            self._links.append("iiod" if name == "iio" else link)

    def __enter__(self) -> Self:
        self._server = Server(list(zip(self.devices.values(), self._links, strict=True)))
        self.resources.update(zip(self.devices, self._server.resources, strict=True))
        return self

    def __exit__(self, *exception: object) -> None:
        server, self._server = self._server, None
        if server:
            server.close()

    @property
    def clock_s(self) -> float:
        """How long real instruments would have taken so far."""
        return self._settled().clock_s

    @property
    def output_on(self) -> bool:
        return self._settled().drive is not None

    def play(
        self, codes: Codes, sample_rate_hz: float, full_scale_vpp: float, took_s: float = 0.0
    ) -> None:
        """Give the DAC these codes directly, for a source that has no model here."""
        circuit = self._settled()
        circuit.clock_s += took_s
        circuit.play(Drive(np.array(codes), circuit.bits, sample_rate_hz, full_scale_vpp))

    def stop(self) -> None:
        self._settled().play(None)

    def insert_notch(self, frequency_hz: float | None) -> None:
        """Put a twin-T notch, `notch_db` deep, ahead of the analyzer. None takes it out."""
        self._settled().notch_hz = frequency_hz

    def _settled(self) -> Circuit:
        if self._server:
            self._server.catch_up()
        return self._circuit
