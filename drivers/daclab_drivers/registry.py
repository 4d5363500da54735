"""The built-in drivers by role and name. Importing this loads none of them."""

DRIVERS: dict[str, dict[str, str]] = {
    "source": {
        "keysight-trueform": "daclab_drivers.sources.keysight:KeysightTrueform",
        "siglent-sdg": "daclab_drivers.sources.siglent:SiglentSDG",
        "rigol-dg1000z": "daclab_drivers.sources.rigol:RigolDG1000Z",
        "iio": "daclab_drivers.sources.iio:IioBoard",
    },
    "analyzer": {
        "keysight-x": "daclab_drivers.analyzers.keysight:KeysightX",
        "rohde-schwarz": "daclab_drivers.analyzers.rohde_schwarz:RohdeSchwarzFS",
        "siglent-ssa": "daclab_drivers.analyzers.siglent:SiglentSSA",
        "rigol-dsa800": "daclab_drivers.analyzers.rigol:RigolDSA800",
    },
    "meter": {
        "keysight-34401a": "daclab_drivers.meters.keysight:Keysight34401A",
        "keysight-3446x": "daclab_drivers.meters.keysight:Keysight3446x",
        "keithley-2000": "daclab_drivers.meters.multimeters:Keithley2000",
        "keithley-dmm": "daclab_drivers.meters.multimeters:KeithleyDMM",
        "siglent-sdm": "daclab_drivers.meters.multimeters:SiglentSDM",
        "rigol-dm3000": "daclab_drivers.meters.multimeters:RigolDM3000",
    },
}
#: Digitizers that speak SCPI. They take the analyzer's role.
OSCILLOSCOPES = {
    "rigol-ds1000z": "daclab_drivers.scopes.rigol:RigolDS1000Z",
    "rigol-dho": "daclab_drivers.scopes.rigol:RigolDHO",
    "siglent-sds": "daclab_drivers.scopes.siglent:SiglentSDS",
    "keysight-infiniivision": "daclab_drivers.scopes.keysight:KeysightInfiniiVision",
}
#: These speak no wire protocol, so the simulator hands them an object in place of an address.
UNWIRED: dict[str, dict[str, str]] = {
    "source": {"audio": "daclab_drivers.audio.drivers:AudioOutput"},
    "analyzer": {"audio": "daclab_drivers.audio.drivers:AudioInput"},
    "meter": {},
}


def drivers_of(role: str) -> dict[str, str]:
    return DRIVERS[role] | (OSCILLOSCOPES if role == "analyzer" else {}) | UNWIRED[role]


def built_in(role: str, name: str | None) -> str | None:
    """The built-in driver that this names, in any letter case."""
    return name.lower() if name and name.lower() in drivers_of(role) else None
