"""Files in and out."""

from feeder_lib.io.pandapower.write_back import to_pandapower
from feeder_lib.io.profiles.layouts import write_profiles
from feeder_lib.io.reading import read_network, read_profiles
from feeder_lib.io.results.files import read_result, write_result
from feeder_lib.io.saving import free_path
from feeder_lib.io.sources import bundled_networks, bundled_profiles, input_files
from feeder_lib.io.switched import write_switched
from feeder_lib.io.tables.networks import write_network
from feeder_lib.io.tables.template import write_template

__all__ = [
    "bundled_networks",
    "bundled_profiles",
    "free_path",
    "input_files",
    "read_network",
    "read_profiles",
    "read_result",
    "to_pandapower",
    "write_network",
    "write_profiles",
    "write_result",
    "write_switched",
    "write_template",
]
