"""Whatever a program written against a release can name is still there, in the same form."""

import importlib
import pkgutil
from functools import cache

import pytest

import daclab
from daclab.config.load import load_config
from release import outputs, settings, surface
from release.breaks import api_breaks, flag_breaks, output_breaks
from release.releases import RELEASES

objects = cache(surface.objects)


def each(part):
    """Every entry in that part of every release's snapshot."""
    cases = [
        pytest.param(release, name, old, id=f"{release.version}-{name}")
        for release in RELEASES
        for name, old in release.snapshot(part).items()
        if not name.startswith("run ")  # `test_examples` holds those.
    ]
    return pytest.mark.parametrize(("release", "name", "old"), cases)


@each("names")
def test_public_names(release, name, old):
    new = surface.describe_name(pkgutil.resolve_name(name), old.get("members", ()))
    assert api_breaks(old, new) == []
    module, attribute = name.split(":")
    assert attribute in getattr(importlib.import_module(module), "__all__", [attribute])


def test_the_version_is_readable():
    assert daclab.__version__[0].isdigit()


@each("objects")
def test_returned_objects(release, name, old):
    thing = objects(release)[name]
    assert api_breaks(old, surface.describe_object(thing, old["members"])) == []
    if f"daclab:{name}" in release.snapshot("names"):
        assert isinstance(thing, getattr(daclab, name))


@each("commands")
def test_commands_and_flags(release, name, old):
    assert flag_breaks(old, surface.describe_command(name)) == []


@each("keys")
def test_configuration_keys(release, name, old):
    for value in old["accepts"]:
        load_config(settings.with_key(name, value))
    if "default" in old:
        assert settings.default(name) == old["default"]


@each("drivers")
def test_driver_names_and_options(release, name, old):
    for tried in [{}, *({option: value} for option, values in old.items() for value in values)]:
        assert daclab.plan(settings.with_driver(*name.split(), tried)).loads > 0


@each("outputs")
def test_outputs_of_commands(release, name, old, desk):
    outputs.furnish(release)
    assert output_breaks(old, outputs.command_shape(release, name)) == []


@each("patterns")
def test_pattern_files(release, name, old, desk):
    assert {coding: outputs.pattern_digest(name, coding) for coding in old} == old
