/** What a back end, simulated or QEMU, offers of one device. One on another bus is a PCI function inside. */
import type { Resource } from '../base/device-types.ts';
import type { IrqLine } from './irq-line.ts';

export type Awaitable<T> = T | Promise<T>;

/** A BAR's index, or configuration space. */
export type Space = number | 'config';
/** In bytes. */
export type Width = 1 | 2 | 4;

export interface Bar {
  readonly type: 'mem' | 'io';
  readonly start: number;
  readonly size: number;
}

/** Memory that a function can reach. Every range that it is given lies inside one allocation. */
export interface DmaMemory {
  /** The bus address of `size` zeroed bytes; `undefined` when there is no room. */
  allocate(size: number): number | undefined;
  free(address: number): void;
  read(address: number, length: number): Awaitable<Uint8Array>;
  write(address: number, bytes: Uint8Array): Awaitable<void>;
}

/**
 * Accesses to its registers and to `memory` have been checked, and take effect in the order of the calls.
 * Once it is gone, reads give all ones and writes do nothing.
 */
export interface PciFunction {
  readonly bars: readonly (Bar | undefined)[];
  readonly line: IrqLine | undefined;
  readonly memory: DmaMemory;
  /** What it would go on doing with no driver, where the back end can tell. */
  readonly running?: string | undefined;
  /** The session sets it, to hear of misuse that only the back end can see. */
  report?: ((message: string) => void) | undefined;
  read(space: Space, offset: number, width: Width): Awaitable<number>;
  write(space: Space, offset: number, width: Width, value: number): Awaitable<void>;
}

export const CONFIG_SIZE = 256;
export const BAR_COUNT = 6;

/** Offsets in a type 0 configuration header. */
export const Config = {
  vendor: 0x00,
  command: 0x04,
  status: 0x06,
  revision: 0x08,
  headerType: 0x0e,
  bar0: 0x10,
  subvendor: 0x2c,
  rom: 0x30,
  irqLine: 0x3c,
  irqPin: 0x3d,
} as const;

export const Command = { io: 1, memory: 2, master: 4, maskIrq: 0x400 } as const;
/** A function that no driver uses: it answers, but can neither reach memory nor interrupt. */
export const IDLE_COMMAND = Command.io | Command.memory | Command.maskIrq;
/** The status bit that shows a raised interrupt, masked or not. */
export const IRQ_PENDING = 8;

export function allOnes(width: Width): number {
  return 2 ** (8 * width) - 1;
}

export function hex(value: number): string {
  return `0x${value.toString(16)}`;
}

export function resourcesOf({ bars, line }: PciFunction): Resource[] {
  const regions = bars.flatMap((bar, index): Resource[] =>
    bar ? [{ type: bar.type, start: bar.start, end: bar.start + bar.size - 1, index }] : [],
  );
  return line ? [...regions, { type: 'irq', start: line.number }] : regions;
}
