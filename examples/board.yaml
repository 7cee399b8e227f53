# The board of `npm start`. One driver crashes, and the rest go on.
drivers:
  - { module: ./thermo.ts, retry: true }
  - { module: ./flaky.ts, restart: false }
  - drivercore/drivers/eepro100
  - drivercore/drivers/i2c-ocores
  - drivercore/drivers/lm75
devices:
  - { bus: platform, name: thermo.0, compatible: ["acme,thermo"], platformData: { revision: 2 } }
  - { bus: platform, name: flaky.0 }
sources:
  - type: simulated
    devices:
      - i82559er,mac=52:54:00:aa:bb:01
      - i82559er,mac=52:54:00:aa:bb:02
      - model: ./i2c-model.ts
        platformData: { chips: [{ compatible: "national,lm75", address: 0x48 }] }
