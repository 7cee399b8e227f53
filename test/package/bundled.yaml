# For scripts/check-package.sh.
drivers:
  - { module: drivercore/drivers/eepro100, isolation: process }
  - drivercore/drivers/edu
sources:
  - { type: simulated, devices: [i82559er, edu] }
