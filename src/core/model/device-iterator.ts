import type { Binding } from '../bind/binding.ts';
import type { DeviceNode } from './device.ts';
import type { DriverNode } from './driver.ts';

/**
 * A live iteration over a driver's devices in bind order. Only the main thread changes the list, so each step,
 * being synchronous, has it to itself. Between steps it holds a reference to the device and no lock.
 */
export class DeviceIterator {
  readonly #driver: DriverNode;
  readonly #cursor: Iterator<Binding, undefined>;
  #visiting: DeviceNode | undefined;

  constructor(driver: DriverNode) {
    this.#driver = driver;
    this.#cursor = driver.bound.values();
    driver.users.enter();
  }

  next(accepts: (binding: Binding) => boolean = () => true): Binding | undefined {
    let binding = this.#cursor.next().value;
    while (binding && !accepts(binding)) binding = this.#cursor.next().value;
    this.#visit(binding?.device);
    return binding;
  }

  close(): void {
    this.#visit(undefined);
    this.#driver.users.leave();
  }

  #visit(device: DeviceNode | undefined): void {
    this.#visiting?.visits.leave();
    this.#visiting = device;
    device?.visits.enter();
  }
}
