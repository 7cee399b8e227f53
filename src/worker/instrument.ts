/** The worker's half of an instrument: code of ours that watches or disturbs a driver from inside. */
import type { AttachmentId } from '../core/driver-interface.ts';
import type { DriverContext, DriverDefinition, GenericDevice } from '../driver/types.ts';

export interface InstrumentLink {
  /** `WorkerOptions.instrument.data`. */
  readonly data: unknown;
  /** A message is never dropped, keeps its order among all frames, and arrives even if the worker then dies. */
  send(message: unknown): void;
  onMessage(listener: (message: unknown) => void): void;
}

/** A hook's result is used in place of its argument. */
export interface InstrumentHooks {
  /** Receives the checked definition. The manifest is made from the result. */
  definition?(definition: DriverDefinition): DriverDefinition;
  driver?(driver: DriverContext): DriverContext;
  device?(dev: GenericDevice, attachment: AttachmentId): GenericDevice;
  /** Called when an attachment has ended: its `onRelease` functions have run, or `shutdown` has. */
  released?(attachment: AttachmentId): void;
}

/** The default export of an instrument's module. It is called before the driver's top level runs. */
export type Instrument = (link: InstrumentLink) => InstrumentHooks | Promise<InstrumentHooks>;
