import type { HardwareClient } from '../core/hardware.ts';
import type { IrqLine, IrqListener } from './irq-line.ts';
import { type Awaitable, Config, IRQ_PENDING, type PciFunction } from './pci.ts';

/** After this many deliveries, each access is followed by a look at whether it lowered the interrupt. */
const WATCH_AFTER = 32;
export const STORM_LIMIT = 1000;

/** Delivers one function's interrupt to one attachment. */
export class Interrupt implements IrqListener {
  readonly #function: PciFunction;
  readonly #line: IrqLine;
  readonly #client: HardwareClient;
  readonly #setMasked: (masked: boolean) => Awaitable<void>;
  #state: 'armed' | 'handling' | 'ended' = 'armed';
  /** Deliveries since the interrupt was last seen low. A busy device is low after each acknowledgement. */
  #deliveries = 0;

  constructor(
    fn: PciFunction,
    line: IrqLine,
    client: HardwareClient,
    setMasked: (masked: boolean) => Awaitable<void>,
  ) {
    this.#function = fn;
    this.#line = line;
    this.#client = client;
    this.#setMasked = setMasked;
    line.listeners.add(this);
    line.wake();
  }

  end(): void {
    this.#state = 'ended';
    this.#line.listeners.delete(this);
  }

  /** The driver has just accessed a register. */
  accessed(): void {
    if (this.#deliveries > WATCH_AFTER) void this.#pending();
  }

  async claim(): Promise<boolean> {
    // Check the state again after the await: the attachment may have ended meanwhile.
    if (this.#state !== 'armed' || !(await this.#pending()) || this.#state !== 'armed') return false;
    this.#state = 'handling';
    const masked = this.#setMasked(true);
    void this.#deliver();
    await masked;
    return true;
  }

  async #pending(): Promise<boolean> {
    const status = await this.#function.read('config', Config.status, 2);
    const pending = status !== 0xffff && (status & IRQ_PENDING) !== 0;
    if (!pending) this.#deliveries = 0;
    return pending;
  }

  async #deliver(): Promise<void> {
    this.#deliveries++;
    const claimed = await this.#client.interrupt();
    if (this.#deliveries > WATCH_AFTER && this.#state === 'handling') await this.#pending();
    if (this.#state !== 'handling') return;
    if (this.#deliveries < STORM_LIMIT) {
      this.#state = 'armed';
      await this.#setMasked(false);
      return;
    }
    this.end();
    const cause = claimed ? 'did not acknowledge it' : "said that it was not its device's";
    this.#client.report(
      `irq ${this.#line.number}: nobody cared. The handler ran ${STORM_LIMIT} times and ${cause}, ` +
        'so the interrupt is masked until the device is probed again',
    );
  }
}
