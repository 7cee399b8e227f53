/**
 * An attachment in the worker: one generation's hold on one device. It owns the `dev` object that the driver is
 * handed, and the `onRelease` functions. After a restart the same binding gets a new attachment.
 */
import { DriverError, reasonOf } from '../base/errors.ts';
import { remoteOps } from '../base/remote-ops.ts';
import { clip } from '../transport/errors.ts';
import type { AttachmentId, ProbeRequest } from '../core/driver-interface.ts';
import { type HardwareStub, hardwareStub } from '../driver/hardware.ts';
import type {
  BoundDevice,
  DeviceAttribute,
  DriverContext,
  GenericDevice,
  Logger,
  Supplier,
} from '../driver/types.ts';
import type { RequestName } from '../transport/protocol.ts';
import { Files, type Requester } from './files.ts';
import { callLateListeners } from './patches/late-listeners.ts';
import type { Link } from './link.ts';

const MAX_REASON = 1024;

export class WorkerDevice {
  /** What the driver's callbacks are given: `#own`, unless an instrument stands in between. */
  dev: GenericDevice;
  readonly hardware: HardwareStub;
  readonly #own: GenericDevice & { present: boolean };
  readonly #id: AttachmentId;
  readonly #link: Link;
  readonly #listed: Readonly<Record<string, DeviceAttribute>> | undefined;
  readonly #releases: (() => unknown)[] = [];
  // These three are made on first use: a driver may have thousands of devices.
  #abort: AbortController | undefined;
  #files: Files<DeviceAttribute> | undefined;
  #log: Logger | undefined;
  #unbinding = false;
  #aborted = false;
  #ended = false;
  #released = false;
  #probing = true;
  #stopLateListeners: (() => void) | undefined;
  /** The ops, attribute calls, interrupts and visits under way, which keep `drvdata` past the unbind. */
  #users = 0;
  /** Shared by them all, so that a call allocates no closure. */
  #userLeft: (() => void) | undefined;

  constructor(
    id: AttachmentId,
    request: ProbeRequest,
    driver: DriverContext,
    attributes: Readonly<Record<string, DeviceAttribute>> | undefined,
    link: Link,
  ) {
    this.#id = id;
    this.#link = link;
    this.#listed = attributes;
    this.hardware = hardwareStub((access) => this.#request('hardware', access));
    this.dev = this.#own = this.#makeDevice(request, driver);
  }

  get files(): Files<DeviceAttribute> {
    return (this.#files ??= new Files(this.#listed, this.#request));
  }

  beginUnbinding(present = true): void {
    if (!present) this.#own.present = false;
    this.#unbinding = true;
    if (this.#abort) this.#signal();
  }

  probeEnded(): void {
    this.#probing = false;
    this.#stopLateListeners?.();
  }

  /** Keeps `drvdata` until `work`, which some callback returned, has settled. */
  keptFor<T>(work: T): T {
    if (!(work instanceof Promise)) return work;
    const done = (this.#userLeft ??= this.#leave.bind(this));
    this.#users++;
    work.then(done, done);
    return work;
  }

  /** Runs the `onRelease` functions, newest first. One that fails is logged, and the rest still run. */
  async release(): Promise<void> {
    this.beginUnbinding();
    for (let release; (release = this.#releases.pop()); ) await this.#runRelease(release);
    this.end();
    this.#released = true;
    if (this.#users === 0) this.#own.drvdata = undefined;
  }

  /** From now on `dev`'s requests reject and its events are ignored. */
  end(): void {
    this.#ended = true;
  }

  #leave(): void {
    if (--this.#users === 0 && this.#released) this.#own.drvdata = undefined;
  }

  async #runRelease(release: () => unknown): Promise<void> {
    try {
      await release();
    } catch (error) {
      this.#link.output.log('error', ['an onRelease function failed:', error], this.#id);
    }
  }

  #unbound(): DriverError {
    return new DriverError('ENODEV', `${this.#own.name} is no longer bound to this driver`);
  }

  readonly #request: Requester = (name, ...args) =>
    this.#ended ? Promise.reject(this.#unbound()) : this.#link.request(name, this.#id, ...args);

  async #tell(name: RequestName, argument: unknown): Promise<void> {
    await this.#request(name, argument);
  }

  #signal(): AbortSignal {
    const { signal } = (this.#abort ??= new AbortController());
    if (this.#unbinding && !this.#aborted) {
      this.#aborted = true;
      this.#abort.abort(this.#unbound());
      if (this.#probing) this.#stopLateListeners = callLateListeners(signal);
    }
    return signal;
  }

  #supplier(name: string): Supplier {
    const call = (op: string, args: unknown[]) =>
      this.#request('callSupplier', String(name), String(op), args);
    return { name, call: (op, ...args) => call(op, args), open: () => remoteOps(call) };
  }

  #makeDevice(request: ProbeRequest, driver: DriverContext): GenericDevice & { present: boolean } {
    const { output } = this.#link;
    const signal = () => this.#signal();
    const log = () => (this.#log ??= output.logger(this.#id));
    const dev: BoundDevice & { present: boolean } = {
      ...request.fields,
      ...this.hardware.access,
      name: request.name,
      bus: request.bus,
      present: true,
      resources: request.resources,
      platformData: request.platformData,
      devnode: request.devnode,
      drvdata: undefined,
      driver,
      restored: request.restored,
      get signal() {
        return signal();
      },
      get log() {
        return log();
      },
      onRelease: (release) => {
        if (typeof release !== 'function') throw new TypeError('onRelease needs a function');
        // A resource acquired after the attachment has ended would otherwise never be released.
        if (this.#ended) void this.#runRelease(release);
        else this.#releases.push(release);
      },
      emit: (event, data) => {
        if (!this.#ended) output.emit(this.#id, event, data);
      },
      checkpoint: (state) => this.#tell('checkpoint', state),
      reprobe: (reason = 'the driver has lost its link') => {
        // It fails only when the device is no longer bound, and then there is nothing to do.
        this.#request('reprobe', clip(reasonOf(reason), MAX_REASON)).catch(() => {});
      },
      addChild: async (spec) => {
        const name = String(await this.#request('addChild', spec));
        return { name, remove: () => this.#tell('removeChild', name) };
      },
      supplier: (name) => this.#supplier(name),
      createFile: (name, attribute) => this.files.create(name, attribute),
      removeFile: (name) => this.files.remove(name),
    };
    // SAFETY: the bus's fields were spread in above.
    return dev as GenericDevice & { present: boolean };
  }
}
