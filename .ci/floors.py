"""Print what the package and its tests require, pinned to the floors in setup.cfg."""

import configparser
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
needs = config["options"]["install_requires"] + config["options.extras_require"]["test"]
for need in sorted(set(needs.split())):
    if ">=" not in need:
        raise SystemExit(f"setup.cfg gives {need} no floor.")
    print(need.replace(">=", "=="))
# The oldest pandas cannot read the time zones of later releases of dateutil.
print("python-dateutil<3")
