/** One attachment's use of one PCI function. Checks each request, and takes everything back at the end. */
import type { BusIdentity } from '../base/device-types.ts';
import { DriverError } from '../base/errors.ts';
import type { DeviceSpec } from '../core/api.ts';
import type { HardwareClient, HardwareSession } from '../core/hardware.ts';
import { Buffers } from './buffers.ts';
import { accessWidth, registerOffset, registerValue, wholeNumber } from './checks.ts';
import { Interrupt } from './interrupt.ts';
import {
  type Awaitable,
  allOnes,
  BAR_COUNT,
  CONFIG_SIZE,
  Command,
  Config,
  IDLE_COMMAND,
  type PciFunction,
  resourcesOf,
  type Space,
  type Width,
} from './pci.ts';
import { RequestWindow } from './window.ts';

/** What `core.addDevice` needs for a function. */
export function deviceSpecOf(fn: PciFunction, identity: BusIdentity, name: string): DeviceSpec {
  const hardware = {
    open: (client: HardwareClient) => new Session(fn, client, identity.bus === 'pci'),
    running: () => fn.running,
  };
  return { ...identity, name, resources: resourcesOf(fn), hardware };
}

class Session implements HardwareSession {
  readonly #function: PciFunction;
  readonly #client: HardwareClient;
  readonly #onPci: boolean;
  readonly #buffers: Buffers;
  readonly #window = new RequestWindow((request) => this.#serve(request));
  #interrupt: Interrupt | undefined;
  /** The command register as the driver would have it. The function's is this, masked while `#masked`. */
  #command = IDLE_COMMAND & ~Command.maskIrq;
  #masked = true;
  #usesDma = false;
  #present = true;
  #closing: Promise<void> | undefined;

  constructor(fn: PciFunction, client: HardwareClient, onPci: boolean) {
    this.#function = fn;
    this.#onPci = onPci;
    this.#client = client;
    this.#buffers = new Buffers(fn.memory);
    fn.report = (message) => client.report(message);
  }

  request(request: unknown): Promise<unknown> {
    return this.#window.submit(Array.isArray(request) ? request : []);
  }

  unplug(): void {
    this.#present = false;
    this.#interrupt?.end();
    // The host may only have declared it gone, and then it could still hold a shared line high.
    void this.#quiesce();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#interrupt?.end();
    this.#function.report = undefined;
    await this.#quiesce();
    this.#buffers.freeAll();
  }

  #quiesce(): Awaitable<void> {
    return this.#function.write('config', Config.command, 2, IDLE_COMMAND);
  }

  #serve([kind, a, b, c, d]: readonly unknown[]): unknown {
    if (this.#closing) throw new DriverError('ENODEV', 'the device is no longer bound');
    switch (kind) {
      case 'read':
        return this.#read(a, b, accessWidth(c));
      case 'write':
        return this.#write(a, b, accessWidth(c), d);
      case 'readDma':
        return this.#buffers.read(a, b, c);
      case 'writeDma':
        return this.#buffers.write(a, b, c);
      case 'freeDma':
        return this.#buffers.free(a);
      case 'map':
        return this.#barSize(wholeNumber(a, "a BAR's index"));
      case 'allocDma':
        return this.#allocDma(a);
      case 'requestIrq':
        return this.#requestIrq();
      default:
        throw new DriverError('EINVAL', 'unknown hardware request');
    }
  }

  #barSize(index: number): number {
    const { bars } = this.#function;
    const bar = bars[index];
    if (bar) return bar.size;
    const known = bars.flatMap((other, at) => (other ? [at] : [])).join(', ') || 'none';
    throw new DriverError('ENXIO', `the device has no BAR ${index}; it has ${known}`);
  }

  #offset(space: Space, offset: unknown, width: Width): number {
    if (space !== 'config') return registerOffset(offset, width, this.#barSize(space), `BAR ${space}`);
    if (this.#onPci) return registerOffset(offset, width, CONFIG_SIZE, 'configuration space');
    throw new DriverError('EOPNOTSUPP', 'only a PCI device has configuration space');
  }

  #read(where: unknown, at: unknown, width: Width): Awaitable<number> {
    const space = spaceOf(where);
    const offset = this.#offset(space, at, width);
    if (!this.#present) return allOnes(width);
    const value = this.#function.read(space, offset, width);
    if (space !== 'config') this.#interrupt?.accessed();
    else if (touchesCommand(offset)) return this.#withOwnMask(value, offset, width);
    return value;
  }

  /** Hides the core's masking, which a read-modify-write in a handler would otherwise make its own. */
  async #withOwnMask(read: Awaitable<number>, offset: number, width: Width): Promise<number> {
    const hidden = (Command.maskIrq & ~this.#command) >> (8 * (offset - Config.command));
    const value = await read;
    return value === allOnes(width) ? value : (value & ~hidden) >>> 0;
  }

  #write(where: unknown, at: unknown, width: Width, given: unknown): Awaitable<void> {
    const space = spaceOf(where);
    const offset = this.#offset(space, at, width);
    const value = registerValue(given, width);
    if (!this.#present) return;
    if (space === 'config') return this.#writeConfig(offset, width, value);
    const written = this.#function.write(space, offset, width, value);
    this.#interrupt?.accessed();
    return written;
  }

  #writeConfig(offset: number, width: Width, value: number): Awaitable<void> {
    if (placesRegion(offset)) {
      throw new DriverError('EPERM', 'the core assigns BARs, since a moved one could cover another device');
    }
    if (!touchesCommand(offset)) return this.#function.write('config', offset, width, value);
    const shift = 8 * (offset - Config.command);
    this.#command = ((this.#command & ~(allOnes(width) << shift)) | (value << shift)) & 0xffff;
    if (width === 4) void this.#function.write('config', Config.status, 2, value >>> 16);
    return this.#writeCommand();
  }

  #writeCommand(): Awaitable<void> {
    const command = this.#command | (this.#masked ? Command.maskIrq : 0);
    return this.#function.write('config', Config.command, 2, command);
  }

  #assertPresent(): void {
    if (!this.#present) throw new DriverError('ENODEV', 'the device has been unplugged');
  }

  #allocDma(size: unknown): number {
    this.#assertPresent();
    const address = this.#buffers.allocate(size);
    if (this.#usesDma) return address;
    this.#usesDma = true;
    this.#command |= Command.master;
    void this.#writeCommand();
    return address;
  }

  #requestIrq(): Awaitable<void> {
    this.#assertPresent();
    const { line } = this.#function;
    if (!line) throw new DriverError('ENXIO', 'the device has no interrupt');
    if (this.#interrupt) throw new DriverError('EBUSY', 'the interrupt already has a handler');
    const setMasked = (masked: boolean) => {
      this.#masked = masked;
      return this.#writeCommand();
    };
    this.#interrupt = new Interrupt(this.#function, line, this.#client, setMasked);
    return setMasked(false);
  }
}

function spaceOf(value: unknown): Space {
  return value === 'config' ? value : wholeNumber(value, "a BAR's index");
}

function touchesCommand(offset: number): boolean {
  return offset === Config.command || offset === Config.command + 1;
}

function placesRegion(offset: number): boolean {
  return (offset >= Config.bar0 && offset < Config.bar0 + 4 * BAR_COUNT) || (offset & ~3) === Config.rom;
}
