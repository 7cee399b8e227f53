/**
 * A device and its driver, from the start of the first probe to the end of the unbind.
 *
 * A binding outlives the driver's restarts and reloads, which is why the device stays bound through them. It keeps what
 * the next generation is given back: the ID entry, the checkpoint, stored attributes and the sleep state. What belongs
 * to one worker is in its `Attachment`. The two have a state each, since a binding can be on its way out while its
 * attachment still probes, or still serves the consumers that are being unbound before it.
 */
import { finishesWithin } from '../../base/deferred.ts';
import type { Fields } from '../../base/device-types.ts';
import { codeOf, DriverError, messageOf } from '../../base/errors.ts';
import { Condition } from '../../base/waiting.ts';
import { AttributeSet } from '../io/attributes.ts';
import { admit } from '../io/request-gate.ts';
import type { Generation } from '../lifecycle/generation.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import { sendDeviceUevent } from '../model/uevent.ts';
import { DevicePower } from '../power/device.ts';
import { type Transitions, transition } from '../transition.ts';
import { Attachment } from './attachment.ts';
import { SavedState } from './saved-state.ts';

type State = 'probing' | 'bound' | 'unbinding' | 'abandoned';

const NEXT: Transitions<State> = {
  probing: ['bound', 'abandoned'],
  bound: ['unbinding'],
  // These two last from the start of the teardown on. An abandoned binding was never announced as bound.
  unbinding: [],
  abandoned: [],
};

/** How long `remove` waits for calls in flight. Not their whole deadline: a call may be waiting for `remove`. */
const DRAIN_MS = 1000;
const SHUTDOWN_TRIES = 3;

export type ProbeOutcome =
  | { readonly kind: 'probed'; readonly attachment: Attachment }
  | { readonly kind: 'failed'; readonly error: DriverError }
  /** It says nothing about the device: the driver died, or the supplier `by` was restarting. */
  | { readonly kind: 'interrupted'; readonly by?: Binding };

export class Binding {
  readonly device: DeviceNode;
  readonly driver: DriverNode;
  readonly saved: SavedState;
  readonly attributes: AttributeSet;
  readonly power = new DevicePower(this);
  #state: State = 'probing';
  #teardown: Promise<void> | undefined;
  #lastAttachment: Attachment | undefined;
  #idEntry: Fields | undefined;
  readonly #changed = new Condition();

  constructor(device: DeviceNode, driver: DriverNode, idEntry: Fields) {
    this.device = device;
    this.driver = driver;
    this.saved = (
      device.model.retrier.lossOf(device, driver)?.saved ?? new SavedState(driver.checkpointQuota)
    ).retain();
    this.attributes = new AttributeSet(driver, this);
    this.#idEntry = idEntry;
    device.setBinding(this);
    driver.bindings.add(this);
  }

  /** Its first probe succeeded: it was put on the driver's list, and `bind` was announced. */
  get listed(): boolean {
    return this.#state === 'bound' || this.#state === 'unbinding';
  }

  /** Bound, and not on its way out. */
  get established(): boolean {
    return this.#state === 'bound';
  }

  /** Set when unbinding begins, and resolved when the device is free. */
  get teardown(): Promise<void> | undefined {
    return this.#teardown;
  }

  /** Unset between one generation's end and the next one's probe. */
  get attachment(): Attachment | undefined {
    const last = this.#lastAttachment;
    return last?.attached ? last : undefined;
  }

  /** What it matched by. It is kept, as an override or a dynamic ID may have gone since; a reload may clear it. */
  get idEntry(): Fields | undefined {
    return this.#idEntry;
  }

  setIdEntry(entry: Fields | undefined): void {
    this.#idEntry = entry;
  }

  /** Resolves once no probe or restart keeps it from serving, or it is being unbound. */
  steady(): Promise<void> {
    return this.#changed.until(() => admit(this, 'core') !== 'wait');
  }

  /** Runs `section` under the device's mutex; for a device that may have killed the driver, also one at a time. */
  withProbeLock<T>(section: () => Promise<T>): Promise<T> {
    return this.driver.history.oneSuspectAtATime(this.device, () => this.device.mutex.runExclusive(section));
  }

  /** One probe by one generation, for a first bind or a recovery. The caller is inside `withProbeLock`. */
  async reallyProbe(generation: Generation, idEntry: Fields): Promise<ProbeOutcome> {
    const { device, driver } = this;
    await device.hardwareClosed;
    return driver.bus.lock.run(device, async (): Promise<ProbeOutcome> => {
      if (!generation.isOpen || this.#teardown || !device.present) return { kind: 'interrupted' };
      let attachment: Attachment | undefined;
      try {
        this.#lastAttachment = attachment = new Attachment(this, generation);
        await attachment.callProbe(idEntry, this.saved.checkpoint);
        driver.history.clearSuspect(device);
        return { kind: 'probed', attachment };
      } catch (cause) {
        attachment?.detach();
        if (generation.dead) return { kind: 'interrupted' };
        driver.history.clearSuspect(device);
        const by = attachment?.heldLocks.blockedOn;
        if (by) return { kind: 'interrupted', by };
        const error =
          cause instanceof DriverError ? cause : new DriverError(codeOf(cause), messageOf(cause), { cause });
        return { kind: 'failed', error };
      }
    });
  }

  /** Its first probe has succeeded. If the worker died just after that, the restart finds it and probes it again. */
  markBound(): void {
    this.#state = transition(NEXT, this.#state, 'bound');
    this.driver.bound.add(this);
    this.serve();
  }

  /** Lets requests reach the attachment that has just been probed, unless that is ending already. */
  serve(): void {
    const { attachment } = this;
    if (!attachment || this.#teardown) return;
    this.attributes.publish();
    if (!attachment.generation.isOpen) return;
    attachment.serve();
    this.#notify();
    attachment.linkMonitor.start();
  }

  /** It cannot fail or be refused. */
  unbind(reason: 'remove' | 'shutdown' = 'remove'): Promise<void> {
    if (!this.#teardown) {
      this.#state = transition(NEXT, this.#state, this.listed ? 'unbinding' : 'abandoned');
      // A later tick, so that a long chain of consumers does not unwind on one stack.
      this.#teardown = this.device.model.pending.track(Promise.resolve().then(() => this.#release(reason)));
      this.#notify();
    }
    return this.#teardown;
  }

  /** Runs `shutdown` while the device is still bound, so that a restart can make up for a fault that was not its own. */
  async shutDown(): Promise<void> {
    for (let tries = 0; tries < SHUTDOWN_TRIES && this.established; tries++) {
      // Only a restart is waited for, as a reload may be waiting for a long call.
      if (!this.attachment?.probed) await this.steady();
      if (!this.attachment || !this.established) break;
      const reached = await this.#takeDriverOff('shutdown');
      if (reached && !wasInterrupted(reached)) break;
    }
    await this.unbind('shutdown');
  }

  #notify(): void {
    this.driver.gate.review(this);
    this.#changed.notify();
  }

  /** Gives the attachment that the callback was run on, if there was one by then. */
  async #takeDriverOff(reason: 'remove' | 'shutdown'): Promise<Attachment | undefined> {
    const { attachment, device, driver } = this;
    attachment?.drain();
    attachment?.abortSignal();
    if (attachment && device.present && attachment.calls.count > 0) {
      await finishesWithin(attachment.calls.idle(), Math.min(DRAIN_MS, driver.policy.timeoutMs));
    }
    // Not the attachment from above: a probe or a restart may have ended since.
    return device.mutex.runExclusive(async () => {
      const current = this.attachment;
      await current?.callRemove(reason);
      return current;
    });
  }

  /** What depends on the device goes first, while no lock is held: its callbacks need the bus's rwsem too. */
  async #release(reason: 'remove' | 'shutdown'): Promise<void> {
    const { device, driver } = this;
    // A probe under way may be waiting on its signal, and a child's removal on that probe's locks.
    if (!this.attachment?.probed) this.attachment?.abortSignal();
    const children = device.removal ? device.children : this.saved.children.values();
    device.model.retrier.childrenLeave(this);
    await Promise.all([
      ...[...device.consumers].map((consumer) => device.model.prober.unbindConsumer(consumer, this)),
      ...[...children].map((child) => child.unregister()),
      // The host's own children stay, but one that is being unbound as well goes first.
      ...(this.listed ? [...device.children].map((child) => child.binding?.teardown) : []),
    ]);

    await this.#takeDriverOff(reason);
    await device.hardwareClosed;

    device.setBinding(undefined);
    this.saved.release();
    driver.bindings.delete(this);
    driver.bound.delete(this);
    if (this.listed) sendDeviceUevent(device, 'unbind');
  }
}

/** Whether its worker died under its last callback, of something other than that callback. */
function wasInterrupted({ generation: { dead, fault }, id }: Attachment): boolean {
  const isOwn =
    (fault?.attachment ?? id) === id && ['shutdown', 'remove', undefined].includes(fault?.callback);
  return dead && !(fault && isOwn);
}
