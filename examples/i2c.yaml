# Stacked drivers: i2c-ocores adds a child for each chip, and lm75 binds them from another worker.
drivers:
  - drivercore/drivers/i2c-ocores
  - { module: drivercore/drivers/lm75, retry: true }
sources:
  - type: simulated
    devices:
      - model: ./i2c-model.ts
        options: { lm75: "0x48=21.5 0x49=-3" }
        platformData:
          chips:
            - { compatible: "national,lm75", address: 0x48 }
            - { compatible: "national,lm75", address: 0x49 }
