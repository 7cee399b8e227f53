/** The worker's side of hardware access: each method is one request to the attachment's session in the host. */
import { DriverError } from '../base/errors.ts';

/** One BAR, or configuration space. Accesses are little-endian and keep their order. */
export interface Registers {
  readonly size: number;
  read8(offset: number): Promise<number>;
  read16(offset: number): Promise<number>;
  read32(offset: number): Promise<number>;
  write8(offset: number, value: number): Promise<void>;
  write16(offset: number, value: number): Promise<void>;
  write32(offset: number, value: number): Promise<void>;
}

export interface DmaBuffer {
  /** Where the device sees it. */
  readonly address: number;
  readonly size: number;
  read(offset?: number, length?: number): Promise<Uint8Array>;
  write(offset: number, bytes: Uint8Array): Promise<void>;
  free(): Promise<void>;
}

/** It returns `false` when the interrupt was not its device's. */
export type IrqHandler = () => boolean | void | Promise<boolean | void>;

export interface HardwareAccess {
  /** PCI configuration space. */
  readonly config: Registers;
  map(index: number): Promise<Registers>;
  /** Unmasks the device's interrupt. The handler runs again until the device lowers it, never twice at once. */
  requestIrq(handler: IrqHandler): Promise<void>;
  /** Zeroed and page-aligned. The first one turns bus mastering on. */
  allocDma(bytes: number): Promise<DmaBuffer>;
}

export interface HardwareStub {
  /** Becomes part of `dev`. */
  readonly access: HardwareAccess;
  /** Runs the attachment's interrupt handler. Returns true when the handler claimed the interrupt. */
  interrupt(): Promise<boolean>;
}

export function hardwareStub(send: (request: unknown) => Promise<unknown>): HardwareStub {
  // SAFETY: the session answers each kind of request with the type that is asked for here.
  const ask = <T>(...request: unknown[]) => send(request) as Promise<T>;
  const registers = (space: number | 'config', size: number): Registers => ({
    size,
    read8: (offset) => ask('read', space, offset, 1),
    read16: (offset) => ask('read', space, offset, 2),
    read32: (offset) => ask('read', space, offset, 4),
    write8: (offset, value) => ask('write', space, offset, 1, value),
    write16: (offset, value) => ask('write', space, offset, 2, value),
    write32: (offset, value) => ask('write', space, offset, 4, value),
  });
  let irqHandler: IrqHandler | undefined;
  let handling: Promise<boolean> | undefined;
  const handle = async () => irqHandler !== undefined && (await irqHandler()) !== false;
  return {
    access: {
      config: registers('config', 256),
      map: async (index) => registers(index, await ask('map', index)),
      async requestIrq(handler) {
        if (typeof handler !== 'function') throw new DriverError('EINVAL', 'requestIrq needs a function');
        if (irqHandler) throw new DriverError('EBUSY', 'the interrupt already has a handler');
        // Set first: an interrupt that is already raised may arrive ahead of the answer.
        irqHandler = handler;
        try {
          await ask('requestIrq');
        } catch (error) {
          irqHandler = undefined;
          throw error;
        }
      },
      async allocDma(size) {
        const address = await ask<number>('allocDma', size);
        // Once freed it names no buffer, not even a later one at the same address.
        let key = address;
        return {
          address,
          size,
          read: (offset = 0, length = size - offset) => ask('readDma', key, offset, length),
          write: (offset, bytes) => ask('writeDma', key, offset, bytes),
          free() {
            const freed = ask<void>('freeDma', key);
            key = 0;
            return freed;
          },
        };
      },
    },
    // The core asks again when a handler outlasts its deadline, and must not enter it a second time.
    interrupt: () => (handling ??= handle().finally(() => (handling = undefined))),
  };
}
