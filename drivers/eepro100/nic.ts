/** One card: its two rings, the frames that wait for them, and getting it going again after a failure. */
import { type DmaBuffer, DriverError, type PciDevice, type Registers } from 'drivercore/driver';
import { Chip, Command, poll } from './chip.ts';
import { addressBlock, CommandRing, configureBlock, MAX_BATCH, transmitBlock } from './command-ring.ts';
import { ReceiveRing } from './receive-ring.ts';

const MAX_QUEUED_FRAMES = 16_384;
/** How long a batch may take, and so how late a lost interrupt makes it. */
const WATCHDOG_MS = 500;

interface Outgoing {
  readonly frame: Uint8Array;
  resolve(): void;
  reject(error: unknown): void;
}

export interface Parts {
  readonly registers: Registers;
  readonly commands: DmaBuffer;
  readonly received: DmaBuffer;
  readonly mac: Buffer;
  readonly promiscuous: boolean;
  /** Logs if the `debug` attribute is at least `level`. */
  trace(level: number, message: string): void;
}

export class Nic {
  readonly mac: string;
  /** Since the probe. An overrun is one time that the receive ring was full, and frames may have been lost. */
  readonly stats = {
    txPackets: 0,
    txBytes: 0,
    txErrors: 0,
    rxPackets: 0,
    rxBytes: 0,
    rxErrors: 0,
    rxOverruns: 0,
    interrupts: 0,
    resets: 0,
  };
  readonly #dev: PciDevice<unknown>;
  readonly #parts: Parts;
  readonly #chip: Chip;
  readonly #commands: CommandRing;
  readonly #receiver: ReceiveRing;
  /** `off` is known to be quiet, and is not touched. `broken` is started again by the next frame. */
  #state: 'off' | 'running' | 'broken' = 'off';
  #refusal: DriverError | undefined;
  #queue: Outgoing[] = [];
  #sending: Outgoing[] = [];
  #lastSend: Promise<unknown> = Promise.resolve();
  #watchdog: NodeJS.Timeout | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(dev: PciDevice<unknown>, parts: Parts) {
    this.mac = [...parts.mac].map((byte) => byte.toString(16).padStart(2, '0')).join(':');
    this.#dev = dev;
    this.#parts = parts;
    this.#chip = new Chip(parts.registers);
    this.#commands = new CommandRing(this.#chip, parts.commands);
    this.#receiver = new ReceiveRing(this.#chip, parts.received);
  }

  start(): Promise<void> {
    return this.#inTurn(() => this.#start());
  }

  /** Delivers what has arrived, and stops. If that fails, the card goes on working. */
  suspend(): Promise<void> {
    return this.#inTurn(async () => {
      const running = this.#state === 'running';
      try {
        await this.#halt();
        if (running) await this.#receiver.drain(this.#deliver);
      } catch (error) {
        await this.#recover(error);
        throw error;
      }
    });
  }

  /** For good. Afterwards nothing touches the device. */
  stop(): Promise<void> {
    const refusal = (this.#refusal = new DriverError('ENODEV', `${this.#dev.name} is being removed`));
    return this.#inTurn(async () => {
      this.#abandon(refusal);
      try {
        // A second try, since a receiver that is left on writes to memory.
        if (this.#state !== 'off' && this.#dev.present) await this.#halt().catch(() => this.#halt());
      } finally {
        this.#state = 'off';
      }
    });
  }

  /** Refuses new frames, and resolves when those that it took are done with. */
  async closeQueue(): Promise<void> {
    this.#refusal = new DriverError('ENETDOWN', `${this.#dev.name} is suspended`);
    await this.#lastSend;
  }

  openQueue(): void {
    this.#refusal = undefined;
  }

  send(frame: Uint8Array): Promise<void> {
    if (this.#refusal) throw this.#refusal;
    if (this.#queue.length >= MAX_QUEUED_FRAMES) {
      throw new DriverError('ENOBUFS', `${MAX_QUEUED_FRAMES} frames already wait to be sent`);
    }
    const sent = new Promise<void>((resolve, reject) => this.#queue.push({ frame, resolve, reject }));
    this.#lastSend = sent.catch(() => {});
    if (this.#queue.length === 1) void this.#work(() => this.#transmit());
    return sent;
  }

  async interrupt(): Promise<boolean> {
    let ours = false;
    await this.#work(async () => {
      if (this.#state === 'off') return;
      const { causes } = await this.#chip.status();
      if (causes === 0) return;
      ours = true;
      this.stats.interrupts++;
      await this.#service(causes);
    });
    return ours;
  }

  /** All that touches the device takes turns, since each step is several accesses. */
  #inTurn(step: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(step);
    this.#turn = done.catch(() => {});
    return done;
  }

  /** A turn that nobody waits to hear the failure of. */
  #work(step: () => Promise<void>): Promise<void> {
    return this.#inTurn(() => step().catch((error) => this.#recover(error)));
  }

  async #halt(): Promise<void> {
    this.#state = 'broken';
    await this.#chip.reset();
    this.#state = 'off';
  }

  async #start(): Promise<void> {
    const { mac, promiscuous } = this.#parts;
    this.#state = 'broken';
    await this.#chip.reset();
    this.#commands.rewind();
    await this.#receiver.rewind();
    await this.#chip.command(Command.commandBase, 0);
    await this.#chip.command(Command.receiverBase, 0);
    await this.#commands.submit([configureBlock(promiscuous), addressBlock(mac)]);
    await poll('take its settings', async () => (await this.#commands.outcomes())?.every(Boolean) === true);
    await this.#receiver.start();
    await this.#chip.unmask();
    this.#state = 'running';
    this.#parts.trace(1, 'started');
  }

  /** Nobody knows which frames got out, so all of them fail rather than go twice or out of order. */
  async #recover(error: unknown): Promise<void> {
    this.#abandon(error);
    if (!this.#dev.present || this.#dev.signal.aborted) {
      this.#state = 'broken';
      return;
    }
    this.stats.resets++;
    this.#dev.log.warn(`resetting the device: ${error instanceof Error ? error.message : String(error)}`);
    await this.#start().catch(() => this.#dev.log.error('the reset failed; the next frame tries again'));
  }

  #abandon(error: unknown): void {
    clearTimeout(this.#watchdog);
    const lost = [...this.#sending, ...this.#queue];
    this.#sending = [];
    this.#queue = [];
    this.stats.txErrors += lost.length;
    for (const outgoing of lost) outgoing.reject(error);
  }

  async #transmit(): Promise<void> {
    if (this.#sending.length > 0 || this.#queue.length === 0) return;
    if (this.#state !== 'running') await this.#start();
    const batch = (this.#sending = this.#queue.splice(0, MAX_BATCH));
    await this.#commands.submit(batch.map(({ frame }) => transmitBlock(frame)));
    this.#watchdog = setTimeout(() => void this.#work(() => this.#overdue(batch)), WATCHDOG_MS);
  }

  async #overdue(batch: Outgoing[]): Promise<void> {
    if (this.#sending !== batch) return;
    await this.#service((await this.#chip.status()).causes);
    if (this.#sending === batch) throw new DriverError('ETIMEDOUT', 'the device did not send the frame');
  }

  /** Acknowledges first, so whatever happens during the rest raises the interrupt again. */
  async #service(causes: number): Promise<void> {
    if (this.#state !== 'running') return this.#chip.acknowledge(causes);
    const [, { receiving }, outcomes] = await Promise.all([
      this.#chip.acknowledge(causes),
      this.#chip.status(),
      this.#sending.length > 0 ? this.#commands.outcomes() : undefined,
    ]);
    if (outcomes) this.#finishBatch(outcomes);
    // A ring that is not empty after a whole lap was refilled since the acknowledgement, and interrupts again.
    await this.#receiver.drain(this.#deliver);
    if (!receiving) {
      this.stats.rxOverruns++;
      this.#parts.trace(1, 'the receive ring was full');
      await this.#receiver.start();
    }
    await this.#transmit();
  }

  #finishBatch(outcomes: readonly boolean[]): void {
    clearTimeout(this.#watchdog);
    for (const [index, outgoing] of this.#sending.entries()) {
      if (outcomes[index]) {
        this.stats.txPackets++;
        this.stats.txBytes += outgoing.frame.length;
        this.#parts.trace(2, `sent ${outgoing.frame.length} bytes`);
        outgoing.resolve();
      } else {
        this.stats.txErrors++;
        outgoing.reject(new DriverError('EIO', 'the device could not send the frame'));
      }
    }
    this.#sending = [];
  }

  readonly #deliver = (frame: Uint8Array | undefined): void => {
    if (!frame) {
      this.stats.rxErrors++;
      return;
    }
    this.stats.rxPackets++;
    this.stats.rxBytes += frame.length;
    this.#parts.trace(2, `received ${frame.length} bytes`);
    this.#dev.emit('frame', frame);
  };
}
