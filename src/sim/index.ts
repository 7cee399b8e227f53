/** `drivercore/sim`: device models, and a machine to plug them into. */
export { createMachine, type Machine, type SimulatedDevice } from './machine.ts';
export { defineModel, type Model, type ModelDevice, type Slot } from './model.ts';
