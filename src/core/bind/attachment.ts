/**
 * One generation's hold on a binding: one `dev` object in one worker, and the callbacks that run on it.
 *
 * A restart or a reload detaches it, and the next generation's probe makes another. Whatever a worker asks in the name
 * of a detached attachment is refused, so a dead generation's messages, registers and DMA buffers cannot touch its
 * successor's. Each method that runs a callback wants the device's mutex held, and takes the bus's rwsem itself.
 */
import type { Fields, SleepState } from '../../base/device-types.ts';
import { DriverError, messageOf } from '../../base/errors.ts';
import { WorkCount } from '../../base/waiting.ts';
import type { AttachmentId, CallbackName, DriverInstance, PowerPhase } from '../driver-interface.ts';
import type { HardwareSession } from '../hardware.ts';
import type { Generation } from '../lifecycle/generation.ts';
import { HeldLocks } from '../model/bus-lock.ts';
import { type Transitions, transition } from '../transition.ts';
import type { Binding } from './binding.ts';
import { Children } from './children.ts';
import { LinkMonitor } from './link-monitor.ts';

type State = 'probing' | 'probed' | 'serving' | 'draining' | 'detached';

const NEXT: Transitions<State> = {
  probing: ['probed', 'detached'],
  // It is owed one `remove`. A recovery gives it its attributes and its sleep state back before it serves.
  probed: ['serving', 'detached'],
  serving: ['draining', 'detached'],
  // It takes no new requests, ahead of its `remove`.
  draining: ['detached'],
  detached: [],
};

export class Attachment {
  readonly id: AttachmentId;
  readonly binding: Binding;
  readonly generation: Generation;
  readonly instance: DriverInstance;
  readonly hardware: HardwareSession | undefined;
  readonly children: Children;
  readonly heldLocks = new HeldLocks(this);
  readonly linkMonitor = new LinkMonitor(this);
  /** Ops, `show` and `store` in flight. */
  readonly calls = new WorkCount();
  #state: State = 'probing';
  #callback: CallbackName | undefined;
  #interruptFailed = false;

  /** The caller holds both locks, and has awaited the device's `hardwareClosed`. */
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
    this.children = new Children(this);
    binding.attributes.reset(this, this.instance.manifest.deviceAttributes);
    generation.attachments.set(this.id, this);
    generation.remember(this.id, device);
  }

  get attached(): boolean {
    return this.#state !== 'detached';
  }

  get probed(): boolean {
    return this.#state !== 'probing';
  }

  get serving(): boolean {
    return this.#state === 'serving';
  }

  /** The lifecycle callback that is running, or was when the generation died. */
  get callback(): CallbackName | undefined {
    return this.#callback;
  }

  /** Unlike the other callbacks, this one wants the bus's rwsem held already. */
  async callProbe(id: Fields, restored: unknown): Promise<void> {
    const { device, driver } = this.binding;
    const { name, fields, resources, platformData, devnode } = device.spec;
    const request = { name, bus: driver.bus.name, fields, resources, platformData, devnode, id, restored };
    await this.#run('probe', () => this.instance.probe(this.id, request));
    // The worker may have died just after its answer.
    if (this.attached) this.#enter('probed');
  }

  async callPower(phase: PowerPhase, state: SleepState): Promise<void> {
    const { instance, id, binding } = this;
    if (!instance.manifest.callbacks.includes(phase)) return;
    await binding.driver.bus.lock.run(binding.device, () =>
      this.#run(phase, () => instance.power(id, phase, state)),
    );
  }

  /** Takes the driver off the device, which it cannot refuse. */
  async callRemove(reason: 'remove' | 'shutdown'): Promise<void> {
    const { instance, id, generation } = this;
    const { device, driver } = this.binding;
    const name = instance.manifest.callbacks.includes(reason) ? reason : 'remove';
    this.drain();
    try {
      await driver.bus.lock.run(device, async () => {
        if (!this.attached) return;
        this.abortSignal();
        await this.#run(name, () => instance[name](id));
      });
    } catch (error) {
      if (!generation.dead) device.model.log('warn', `${name} failed: ${messageOf(error)}`, driver, device);
    }
    this.detach();
    // Nothing may hold a stop up. After a mere unbind, a call still has until its deadline.
    if (reason === 'shutdown' && this.calls.count > 0 && !generation.dead) {
      instance.rejectCalls(id, new DriverError('ENODEV', `device '${device.name}' has been shut down`));
    }
  }

  /** Aborts `dev.signal`, and brings `dev.present` up to date. */
  abortSignal(): void {
    this.instance.unbinding(this.id, this.binding.device.present);
  }

  unplug(): void {
    this.hardware?.unplug();
    this.abortSignal();
  }

  serve(): void {
    this.#enter('serving');
  }

  drain(): void {
    if (this.serving) this.#enter('draining');
  }

  detach(): void {
    if (!this.attached) return;
    this.#enter('detached');
    this.generation.attachments.delete(this.id);
    if (this.hardware) this.binding.device.closeHardware(this.hardware);
  }

  #enter(state: State): void {
    this.#state = transition(NEXT, this.#state, state);
    if (state !== 'serving') this.linkMonitor.stop();
  }

  async #run(name: CallbackName, send: () => Promise<void>): Promise<void> {
    const { device, driver } = this.binding;
    const ended = device.model.span('callback', `${driver.name} ${name}`, device.name);
    this.#callback = name;
    try {
      await send();
    } finally {
      // After a death it stays set, as the fault may be blamed on it later than this.
      if (!this.generation.dead) this.#callback = undefined;
      ended?.();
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
}
