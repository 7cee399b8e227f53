/** What the author of a device model writes and is handed. */
import * as v from 'valibot';
import type { Fields } from '../base/device-types.ts';
import { BAR_COUNT } from '../hardware/pci.ts';
import { checkShape } from '../input/shape.ts';

/** The slot that a device sits in: all that it can do to the world outside. */
export interface Slot {
  readonly number: number;
  /** The model's `options`, with those given for this device. */
  readonly options: Readonly<Record<string, string>>;
  /** Whether the device may reach memory now. */
  readonly busMaster: boolean;
  /** The interrupt is a level: it stays as it was set. */
  setIrq(raised: boolean): void;
  /** All ones when the device may not reach memory, or the range is not inside one of its driver's buffers. */
  readDma(address: number, length: number): Uint8Array;
  /** Does nothing where `readDma` would give all ones. */
  writeDma(address: number, bytes: Uint8Array): void;
  /** Gives a frame to `receive` of every other device in the machine. */
  transmit(frame: Uint8Array): void;
  /** Runs `action` later unless the device is unplugged first. The result cancels it. */
  after(ms: number, action: () => void): () => void;
}

/** One device. Accesses are aligned and inside the BAR, and `width` is in bytes. */
export interface ModelDevice {
  read(bar: number, offset: number, width: 1 | 2 | 4): number;
  write(bar: number, offset: number, width: 1 | 2 | 4, value: number): void;
  receive?(frame: Uint8Array): void;
  /** What it would go on doing with no driver, such as 'its receiver is on'; nothing when it is quiet. */
  running?(): string | undefined;
}

/** A kind of device. */
export interface Model<Device extends ModelDevice = ModelDevice> {
  readonly name: string;
  /** `pci` when omitted. */
  readonly bus?: string;
  /** The bus's ID fields, as in a device spec. */
  readonly ids?: Fields;
  /** What `dev.map(i)` maps, on any bus. Sizes are powers of two. `null` skips an index. */
  readonly bars: readonly ({ readonly type?: 'mem' | 'io'; readonly size: number } | null)[];
  /** The options that a device may be given, each with its default. */
  readonly options?: Readonly<Record<string, string>>;
  create(slot: Slot): Device;
}

export function defineModel<Device extends ModelDevice>(model: Model<Device>): Model<Device> {
  return model;
}

const barSize = v.pipe(
  v.number(),
  v.check((size) => size >= 4 && Number.isInteger(Math.log2(size)), 'must be a power of two, 4 or more'),
);

const modelSchema = v.strictObject({
  name: v.pipe(v.string(), v.nonEmpty()),
  bus: v.optional(v.string(), 'pci'),
  ids: v.optional(v.record(v.string(), v.unknown()), {}),
  bars: v.pipe(
    v.array(
      v.nullable(v.strictObject({ type: v.optional(v.picklist(['mem', 'io']), 'mem'), size: barSize })),
    ),
    v.maxLength(BAR_COUNT),
  ),
  options: v.optional(v.record(v.string(), v.string()), {}),
  create: v.custom<Model['create']>((value) => typeof value === 'function', 'must be a function'),
});

export type CheckedModel = v.InferOutput<typeof modelSchema>;

export function checkModel(model: unknown, subject: string): CheckedModel {
  return checkShape(modelSchema, model, subject);
}
