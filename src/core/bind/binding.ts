import type { Fields, SleepState } from '../../base/device-types.ts';
import { messageOf } from '../../base/errors.ts';
import type { BusNode } from '../model/bus.ts';
import type { Call } from '../io/calls.ts';
import type { DeviceNode } from '../model/device.ts';
import type { Description } from '../model/device-spec.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Generation } from '../lifecycle/generation.ts';
import type { HardwareSession } from '../hardware.ts';
import type { AttachmentId, CallbackName, DriverInstance } from '../driver-interface.ts';
import { WorkCount, Condition } from '../../base/waiting.ts';

const NO_FILES: ReadonlyMap<string, number> = new Map();

/** A device and its driver, from the start of the first probe to the end of the unbind. It outlives restarts. */
export class Binding {
  readonly device: DeviceNode;
  readonly driver: DriverNode;
  /** Its first probe succeeded: it is on the driver's list, and `bind` was announced. */
  listed = false;
  /** Set when unbinding begins. */
  teardown: Promise<void> | undefined;
  /** Unset between one generation's end and the next one's probe. */
  attachment: Attachment | undefined;
  /** Notified when it starts serving or leaving, and when a suspend that it owed is settled. */
  readonly changed = new Condition();
  /** Calls that wait for it to serve. */
  readonly queue = new Set<Call>();
  /** The probes that this bind came about through; see `announceBind`. */
  provisionalOn: readonly Binding[] = [];

  /** What the next generation is given back. The ID is kept, as an override or dynamic ID may have gone since. */
  id: Fields | undefined;
  checkpoint: unknown;
  checkpointBytes = 0;
  readonly stored = new Map<string, string>();
  prepared: SleepState | undefined;
  suspended: SleepState | undefined;
  /** The files that sysfs lists: through a restart, those of the generation before. */
  attributes = NO_FILES;

  /** By qualified name. A child that a restart took away stays here, unregistered, to keep its seat. */
  readonly children = new Map<string, DeviceNode>();

  constructor(device: DeviceNode, driver: DriverNode, id: Fields) {
    this.id = id;
    this.device = device;
    this.driver = driver;
    device.binding = this;
    driver.bindings.add(this);
  }

  /** Bound, and not on its way out. */
  get established(): boolean {
    return this.listed && !this.teardown;
  }

  /** The attachment that takes calls now, if there is one. */
  get server(): Attachment | undefined {
    const { attachment } = this;
    return attachment?.serving && attachment.generation.open ? attachment : undefined;
  }

  /** Whether a probe or a restart has to end before it can serve. */
  get pending(): boolean {
    return !this.server && !this.teardown;
  }

  /** The host also waits while the device is awake only for its consumers' sake. */
  get pendingForHost(): boolean {
    return !this.teardown && (this.server?.owesSuspend ?? true);
  }

  steady(): Promise<void> {
    return this.changed.until(() => !this.pending);
  }
}

/** One generation's hold on a binding: one `dev` object in one worker. */
export class Attachment {
  readonly id: AttachmentId;
  readonly binding: Binding;
  readonly generation: Generation;
  readonly instance: DriverInstance;
  readonly hardware: HardwareSession | undefined;
  /** Its probe succeeded, so it is owed one `remove`. */
  probed = false;
  serving = false;
  /** The lifecycle callback that is running, for which the core holds the bus's rwsem. */
  callback: CallbackName | undefined;
  /** A supplier that could not answer, because it was restarting, while a callback waited. */
  blockedOn: Binding | undefined;
  timesBlocked = 0;
  /** For each bus, how many of its ops in flight a callback that holds that bus may be waiting for. */
  #actingFor: Map<BusNode, number> | undefined;
  /** Ops, `show` and `store` in flight. */
  readonly calls = new WorkCount();
  readonly attributes = new Map<string, number>();
  /** Children of an earlier generation that this one's probe has not added again. */
  readonly orphans = new Set<DeviceNode>();
  /** Children that a callback added in the place of older ones. They wait for those to go. */
  readonly replacements: Description[] = [];
  /** Its binding counts as suspended, but a recovery keeps it awake until its dependents are back. */
  owesSuspend = false;
  #interruptFailed = false;

  /** The caller holds the device's mutex, and has awaited `hardwareClosed`. */
  constructor(binding: Binding, generation: Generation) {
    const { device, driver } = binding;
    this.id = device.model.nextId();
    this.binding = binding;
    this.generation = generation;
    this.instance = generation.instance;
    this.hardware = device.spec.hardware?.open({
      interrupt: () => this.#interrupt(),
      report: (message) => device.model.log('warn', message, driver, device),
    });
    for (const { name, mode } of this.instance.manifest.deviceAttributes) this.attributes.set(name, mode);
    for (const child of binding.children.values()) if (child.registered) this.orphans.add(child);
    binding.attachment = this;
    generation.attachments.set(this.id, this);
  }

  get attached(): boolean {
    return this.binding.attachment === this;
  }

  /** The buses whose rwsem may be held until what it asks is answered: for its own callback, or a consumer's. */
  get heldBuses(): BusNode[] {
    return [...(this.callback ? [this.binding.driver.bus] : []), ...(this.#actingFor?.keys() ?? [])];
  }

  actFor(buses: readonly BusNode[], change: 1 | -1): void {
    for (const bus of buses) {
      const count = ((this.#actingFor ??= new Map<BusNode, number>()).get(bus) ?? 0) + change;
      if (count > 0) this.#actingFor.set(bus, count);
      else this.#actingFor.delete(bus);
    }
  }

  async #interrupt(): Promise<boolean> {
    try {
      return this.attached && (await this.instance.interrupt(this.id));
    } catch (error) {
      // Once, since a line that stays raised brings the same error again and again.
      if (this.attached && !this.#interruptFailed) {
        this.generation.log('warn', `an interrupt handler failed: ${messageOf(error)}`, this.binding);
      }
      this.#interruptFailed = true;
      return false;
    }
  }

  /** From here on, whatever the worker asks in this attachment's name is refused. */
  detach(): void {
    if (!this.attached) return;
    this.binding.attachment = undefined;
    this.generation.attachments.delete(this.id);
    this.serving = false;
    if (this.hardware) this.binding.device.hardwareClosed = this.hardware.close();
  }
}
