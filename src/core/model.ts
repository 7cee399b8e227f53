import type { LogLevel } from '../base/device-types.ts';
import { DriverError, InputError, messageOf } from '../base/errors.ts';
import { suggest } from '../base/suggest.ts';
import type { Span, Tracer } from '../base/trace.ts';
import type { CoreEvents } from './api.ts';
import { Prober } from './bind/prober.ts';
import { Retrier } from './bind/retrier.ts';
import { SystemPower } from './power/system.ts';
import type { BusNode } from './model/bus.ts';
import type { DeviceNode } from './model/device.ts';
import type { DriverNode } from './model/driver.ts';
import { Emitter } from '../base/emitter.ts';
import { Matcher } from './model/matcher.ts';
import { Registry } from './model/registry.ts';
import { WorkCount } from '../base/waiting.ts';

export interface ModelChanges {
  added: DeviceNode;
  removed: DeviceNode;
  emitted: { device: DeviceNode; event: string; data: unknown };
}

/** One core: its lists, the owners of its system-wide state, and the ways out for logs, events and traces. */
export class Model {
  /** Only `busRegister` writes it. */
  readonly buses = new Map<string, BusNode>();
  readonly devices = new Registry();
  /** In registration order. Only `DriverNode` writes it. */
  readonly drivers = new Set<DriverNode>();
  readonly matcher = new Matcher();
  /** What a host listens to. */
  readonly events = new Emitter<CoreEvents>();
  /** What the runtime's own parts listen to. */
  readonly changes = new Emitter<ModelChanges>();
  /** What `settle` waits for. */
  readonly pending = new WorkCount();
  readonly prober = new Prober(this);
  readonly retrier = new Retrier(this);
  readonly power = new SystemPower(this);
  readonly tracer: Tracer | undefined;
  #lastId = 0;
  #lastSeqnum = 0;
  #closed = false;

  constructor(tracer?: Tracer) {
    this.tracer = tracer;
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** The number of the next uevent. */
  nextSeqnum(): number {
    return ++this.#lastSeqnum;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** From now on nothing is registered or probed. */
  close(): void {
    this.#closed = true;
    this.power.halt();
  }

  bus(name: string): BusNode {
    const bus = this.buses.get(name);
    if (!bus) throw new InputError(`unknown bus '${name}'${suggest(String(name), this.buses.keys())}`);
    return bus;
  }

  assertOpen(): void {
    if (this.closed) throw new DriverError('ESHUTDOWN', 'the core is closed');
  }

  /** Runs work that nobody but `settle` awaits. It fails only by a bug in the core or in a bus type. */
  background(work: Promise<unknown>): void {
    this.pending.track(work).catch(warn);
  }

  /** The same for work that not even `settle` waits for. */
  detached(work: Promise<unknown>): void {
    work.catch(warn);
  }

  log(level: LogLevel, message: string, driver?: { name: string }, device?: { name: string }): void {
    const source = { ...(driver && { driver: driver.name }), ...(device && { device: device.name }) };
    this.events.emit('log', { time: Date.now(), level, message, ...source });
  }

  /** Starts a span of the trace, if there is one; the result ends it. */
  span(category: Span['category'], name: string, track: string): (() => void) | undefined {
    const { tracer } = this;
    if (!tracer) return undefined;
    const start = performance.now();
    return () => {
      // Spans end while locks are held.
      try {
        tracer({ category, name, track, start, end: performance.now() });
      } catch (error) {
        warn(error);
      }
    };
  }
}

function warn(error: unknown): void {
  process.emitWarning(error instanceof Error ? error : messageOf(error));
}
