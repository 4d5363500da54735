"""The patterns of one station: the comb for the path, the sine for sizes, and probes for signs."""

from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from daclab.model.arrays import GOLDEN, Floats, Ints
from daclab.model.readings import Setup, of_kind
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.guard import Noise
from daclab.procedure.guarded import GuardedBench
from daclab.stages.harmonics.calibration import LOW, MAIN, Calibration
from daclab.stages.harmonics.comb import take_comb
from daclab.stages.harmonics.levels import plain_levels, shift_lsb
from daclab.stages.harmonics.patterns import (
    Schedule,
    calibration_of,
    noise_of,
    passes_of,
    pattern_of,
    plain_sine,
    read_passes,
    read_wrap_lines,
    refuse_overload,
    station_of,
    take_quiet,
)
from daclab.stages.probing.allowances import CONVERTER
from daclab.stages.probing.refine import law_error

# Every analyzer makes some of these. One that plainly does makes some of the next two.
_ANALYZER_ORDERS, _STRONG_ORDERS = 3, 5


def _best_steps(
    calibration: Calibration, number: int, product_lsb: float, offered_db: list[float]
) -> tuple[float, float]:
    """The two extra attenuations that part the DAC's harmonic from this product most surely.

    With r the share of the product that the higher leaves, c = (x2 - r x1) / (1 - r).
    """
    setup = calibration.setup

    def variance(extra_db: float) -> float:
        left_lsb = product_lsb * setup.product_share(number, extra_db)
        stray = law_error(setup, np.array(number), np.array(extra_db))
        stray = np.hypot(stray, setup.errors.scale_sigma / 2)
        return float(calibration.noise_lsb(extra_db)[number] ** 2 / 40 + (stray * left_lsb) ** 2)

    def total(pair: tuple[float, float]) -> float:
        share = setup.product_share(number, pair[1]) / setup.product_share(number, pair[0])
        return (variances[pair[1]] + 2 * share**2 * variances[pair[0]]) / (1 - share) ** 2

    variances = {extra_db: variance(extra_db) for extra_db in offered_db}
    return min(combinations(offered_db, 2), key=total)


class Prober:
    """Reads the plain sine at one station, and makes the probes that suit what it read."""

    def __init__(self, bench: GuardedBench, setup: Setup, random: np.random.Generator) -> None:
        self.bench, self.setup, self._random = bench, setup, random
        self.numbers = list(range(2, setup.harmonics + 1))
        #: For each harmonic, the extra attenuations that it is read at.
        self.steps_db: dict[int, tuple[float, ...]] = dict.fromkeys(self.numbers, (0.0,))
        self._sizes_lsb = self._quadrature_lsb = np.zeros(setup.harmonics + 1)
        self._products_lsb: dict[int, float] = {}
        self._lead = 0.0

    def path_numbers(self) -> list[int]:
        """A path is smooth, so past the main harmonics a sample of them will do."""
        sparse = np.geomspace(min(MAIN, self.setup.harmonics), self.setup.harmonics, 12)
        return sorted({*self.numbers[: MAIN - 1], *np.rint(sparse).astype(int).tolist()})

    def take_sine(self, listen_to: int) -> None:
        """With the comb taken: listen for interference up to this harmonic, and read the sine."""
        bench = self.bench
        comb_db = bench.setup.attenuation_db
        if bench.effort.automatic_loads:
            take_quiet(bench, lambda: bench.read(self.numbers[: listen_to - 1]))
            if digitizer := bench.instruments.digitizer:
                bench.keep(CONVERTER, [digitizer.step_v, digitizer.noise_v])
        bench.guard.take(plain_sine(bench), self._read_sine)
        self.setup = bench.setup
        self._choose_sizes()
        if (
            self.setup.attenuation_db != comb_db
            and bench.effort.automatic_loads
            and not self.setup.notch
        ):
            # What overloaded the sine may have bent the comb.
            take_comb(bench, self.path_numbers())

    def _read_sine(self) -> Noise:
        bench, effort = self.bench, self.bench.effort
        count = effort.floor_readings // (1 if self.setup.harmonics > LOW else 2)
        bench.read_floor(np.rint(np.geomspace(2, self.setup.harmonics, max(count, 6))))
        if effort.automatic_readings and not self.setup.notch:
            read_wrap_lines(bench)
        self.steps_db, self._products_lsb = dict.fromkeys(self.numbers, (0.0,)), {}
        first = {0.0: dict.fromkeys(self.numbers, 1)}
        if len(self.bench.attenuator.steps_db()) > 1:
            tried = MAIN if effort.automatic_readings else _ANALYZER_ORDERS
            first[STEP_DB] = dict.fromkeys(self.numbers[: tried - 1], 1)
        read_passes(bench, first)
        if not effort.automatic_readings:
            bench.guard.witness()
        if STEP_DB in first:
            bench.guard.witness(STEP_DB)
            self._find_products()
            self._choose_steps(bench.attenuator.steps_db())
        if effort.automatic_readings:
            for extra_db, counts in sorted(
                self.schedule(self.numbers[: MAIN - 1], 1).items(), reverse=True
            ):
                if extra_db:
                    bench.guard.witness(extra_db)
                    bench.read_floor(
                        np.resize(sorted(counts)[:2], effort.floor_readings // 4), extra_db
                    )
                read_passes(
                    bench, {extra_db: counts if extra_db > STEP_DB or effort.passes > 1 else {}}
                )
        return noise_of(bench)

    def _find_products(self) -> None:
        """The size of the analyzer's own product, at each order that is worth stepping."""
        bench = self.bench
        levels = plain_levels(calibration_of(bench), bench.loads[-1])
        shifts_lsb = {
            n: shift_lsb(at[0.0], at[STEP_DB]) for n, at in levels.items() if STEP_DB in at
        }
        refuse_overload(self.bench)
        always = _STRONG_ORDERS if any(shifts_lsb.values()) else _ANALYZER_ORDERS
        # A product in quadrature with the DAC's harmonic moves it by less than its size.
        self._products_lsb = {
            number: 2 * moved_lsb
            for number, moved_lsb in shifts_lsb.items()
            if moved_lsb or (number <= always and bench.effort.automatic_readings)
        }

    def _choose_steps(self, offered_db: list[float]) -> None:
        calibration = calibration_of(self.bench)
        for number, product_lsb in self._products_lsb.items():
            self.steps_db[number] = _best_steps(calibration, number, product_lsb, offered_db)

    def follow_measured_errors(self) -> None:
        """An analyzer that is truer than was assumed needs less attenuation, and so is quieter."""
        tried_db = {0.0, STEP_DB, *chain(*self.steps_db.values())}
        with self.bench.tuned(self.setup):
            self._choose_steps(sorted(tried_db))
            self._choose_sizes()

    def schedule(
        self, numbers: list[int], repeats: int | None = None
    ) -> dict[float, dict[int, int]]:
        """These harmonics at their attenuations, once in each pass unless told otherwise."""
        schedule: dict[float, dict[int, int]] = {}
        for number, count in passes_of(self.bench, numbers).items():
            for extra_db in self.steps_db[number]:
                schedule.setdefault(extra_db, {})[number] = repeats or count
        return schedule

    def _choose_sizes(self) -> None:
        """Probes stand clear of the noise, and match a harmonic if that is small enough."""
        calibration, amplitude = calibration_of(self.bench), self.setup.sine.amplitude
        levels, noise = np.zeros((2, self.setup.harmonics + 1))
        noise_at = {db: calibration.noise_lsb(db) for db in self.bench.attenuator.steps_db()}
        sine = of_kind(station_of(self.bench).loads, "sine")[-1]
        for number, read in plain_levels(calibration, sine).items():
            steps_db = [db for db in self.steps_db[number] if db in read] or [max(read)]
            levels[number] = np.mean([read[db].level for db in steps_db])
            noise[number] = noise_at[max(self.steps_db[number])][number]
        # The error that a rough curve adds grows with a probe's slope, so high orders get less.
        taper = np.minimum(1, 8 / np.maximum(np.arange(len(levels)), 1))
        least_lsb = max(0.05 * levels.max(), 0.2)
        sizes = np.maximum.reduce(
            [4 * noise, np.minimum(0.8 * levels, amplitude / 1000), taper * least_lsb]
        )
        quadrature = np.maximum(sizes, 0.3 * levels) * (np.arange(len(levels)) <= MAIN)
        sizes[:2] = quadrature[:2] = 0
        self._sizes_lsb, self._quadrature_lsb = (
            each * min(1, amplitude / 8 / np.linalg.norm(each)) for each in (sizes, quadrature)
        )

    def _varied(self, sizes_lsb: Floats) -> Floats:
        """With new signs and sizes each time, so that a rough curve's errors average out."""
        signs = self._random.choice([-1.0, 1.0], len(sizes_lsb))
        return sizes_lsb * signs * self._random.uniform(0.85, 1.25, len(sizes_lsb))

    def _next_lead(self) -> float:
        """Each pattern that misses codes starts at another phase, and so misses others."""
        self._lead = (self._lead + GOLDEN) % 1 if self.setup.sine.misses_codes else 0.0
        return self._lead

    def quadrature_pair(self, schedule: Schedule | None = None) -> list["Probe"]:
        schedule = schedule or self.schedule(self.numbers[: LOW - 1])
        is_read = np.isin(np.arange(len(self._quadrature_lsb)), [*chain(*schedule.values())])
        forward = self.setup.sine.cycle(1j * self._varied(self._quadrature_lsb * is_read))
        backward = np.roll(forward[::-1], 1)
        return [
            Probe(self, "quadrature", forward, schedule),
            Probe(self, "reversed", backward, schedule),
        ]

    def probe_pair(self, schedule: Schedule) -> list["Probe"]:
        probes_lsb = self._varied(self._sizes_lsb)
        # DC and fundamental make the probes vanish at both peaks, and keep off the rails.
        probes_lsb[:2] = -probes_lsb[2::2].sum(), -probes_lsb[3::2].sum()
        return [
            Probe(self, "probe", self.setup.sine.cycle(side * probes_lsb, lead), schedule, lead)
            for side in (1, -1)
            for lead in [self._next_lead()]
        ]


@dataclass(frozen=True, eq=False)
class Probe:
    """A probed sine that is waiting its turn."""

    prober: Prober
    kind: str
    cycle: Ints
    schedule: Schedule
    lead: float = 0.0

    def take(self) -> None:
        with self.prober.bench.tuned(self.prober.setup):
            self._take_here(self.prober.bench)

    def _take_here(self, bench: GuardedBench) -> None:
        pattern = pattern_of(bench, self.kind, self.cycle, lead=self.lead)
        # The curve's own slope changes what the probes add to the fundamental.
        probes = np.linalg.norm(
            np.hypot(pattern.described.real_lsb, pattern.described.imag_lsb)[2:]
        )
        noise = noise_of(bench)

        def read() -> Noise:
            read_passes(bench, self.schedule)
            return noise

        bench.guard.take(replace(pattern, slack_db=float(5 * probes / pattern.tone_lsb)), read)
