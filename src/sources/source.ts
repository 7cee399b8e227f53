import type { LogLevel } from '../base/device-types.ts';
import type { Device, DeviceSpec } from '../core/api.ts';

/** What a source may do to the core. The devices that it adds are removed when it closes or fails to open. */
export interface SourceContext {
  /** Registers all of `specs` or none. A parent comes before its children, who may name it by `devpath`. */
  add(specs: readonly DeviceSpec[]): Promise<Device[]>;
  log(level: LogLevel, message: string): void;
  /** Makes `core.settle()` wait for a hot-plug step under way. */
  track<T>(work: Promise<T>): Promise<T>;
}

/** A source that has added its first devices. Whatever else it has becomes part of its public handle. */
export interface OpenSource {
  /** Stops following hot-plug and frees what it holds. Its devices have been removed. */
  close(): Promise<void>;
}
