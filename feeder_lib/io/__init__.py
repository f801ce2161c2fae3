"""Files in and out."""

from feeder_lib.io.network_tables import write_network
from feeder_lib.io.pandapower_export import to_pandapower
from feeder_lib.io.profile_tables import write_profiles
from feeder_lib.io.reading import read_network, read_profiles
from feeder_lib.io.results import read_result, write_result
from feeder_lib.io.saving import free_path
from feeder_lib.io.sources import bundled_networks, bundled_profiles, input_files
from feeder_lib.io.template import write_template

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
    "write_template",
]
