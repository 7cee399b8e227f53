/** An empty PC in QEMU, and plugging devices into it. */
import { codeOf, DriverError, InputError, messageOf } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import type { DeviceText } from '../../hardware/device-text.ts';
import { IRQ_NUMBERS, Layout, pciAddress } from '../../hardware/layout.ts';
import { deviceSpecOf } from '../../hardware/session.ts';
import { quoted } from '../../input/shape.ts';
import type { Card } from '../cards.ts';
import { QemuFunction } from './function.ts';
import { QEMU, QemuProcess } from './process.ts';
import { Qmp } from './qmp.ts';
import { Qtest } from './qtest.ts';
import { GuestRam } from './ram.ts';

/** Where the ISA bridge keeps the IRQ of each of the four PCI lines. */
const ROUTING = { slot: 1, offset: 0x60 };
const WATCHDOG_LOOKS = 10;

export class QemuMachine {
  readonly process: QemuProcess;
  readonly qtest: Qtest;
  readonly #qmp: Qmp;
  readonly #ram: GuestRam;
  readonly #layout = new Layout();
  /** QEMU frees a device's ID some time after the device, so none is used twice. */
  #plugged = 0;

  static async start(timeoutMs: number): Promise<QemuMachine> {
    const machine = new QemuMachine(await QemuProcess.start(), timeoutMs);
    try {
      await machine.#qmp.run('qmp_capabilities');
      await machine.qtest.interceptIrqs();
      await machine.qtest.writeConfig(
        ROUTING.slot,
        ROUTING.offset,
        4,
        Buffer.from(IRQ_NUMBERS).readUInt32LE(),
      );
      return machine;
    } catch (cause) {
      await machine.process.close();
      throw new DriverError(codeOf(cause), `${messageOf(cause)} (QEMU 7.2 is known to work)`, { cause });
    }
  }

  private constructor(qemu: QemuProcess, timeoutMs: number) {
    this.process = qemu;
    this.qtest = new Qtest(qemu.qtest, (irq, high) => this.#layout.line(irq)?.set(high));
    this.#qmp = new Qmp(qemu.qmp, qemu.ended);
    this.#ram = new GuestRam(qemu, this.qtest);
    const watchdog = this.#watch(timeoutMs);
    void qemu.ended.then(() => clearInterval(watchdog));
  }

  async insert({ model, slot: wanted, options }: DeviceText): Promise<Card> {
    const properties = await this.#propertiesOf(model, Object.keys(options));
    const slot = this.#layout.takeSlot(wanted);
    const id = `device${++this.#plugged}`;
    const netdev = properties.includes('netdev') ? `port${this.#plugged}` : undefined;
    const fn = new QemuFunction(this.qtest, slot, this.#ram);
    let ejected: Promise<void> | undefined;
    const eject = async () => {
      await fn.eject();
      // `netdev_del` fails when QEMU has ended, or the port was never made.
      if (netdev) await this.#qmp.run('netdev_del', { id: netdev }).catch(() => {});
      this.#layout.vacate(slot, fn.bars);
    };
    try {
      if (netdev) await this.#qmp.run('netdev_add', { type: 'hubport', id: netdev, hubid: 0 });
      // No option ROM: nothing would run it, and it comes in a package of its own.
      const own = { id, addr: slot.toString(16), ...(netdev && { netdev }) };
      await this.#qmp.addDevice(model, { romfile: '', ...options, ...own });
      const ids = await fn.enumerate(this.#layout);
      // All ones would pass for a device, had QEMU ended meanwhile.
      await this.#qmp.run('query-status');
      const spec = deviceSpecOf(fn, { bus: 'pci', ...ids }, pciAddress(0, slot));
      return { spec, slot, eject: () => (ejected ??= eject()) };
    } catch (cause) {
      await eject();
      throw new InputError(`QEMU cannot add '${model}': ${messageOf(cause)}`, { code: codeOf(cause), cause });
    }
  }

  /** Refuses a model or a property that this QEMU does not have. */
  async #propertiesOf(model: string, used: readonly string[]): Promise<string[]> {
    const models = await this.#qmp.names('qom-list-types', { implements: 'pci-device' });
    if (!models.includes(model)) {
      const hint = models.includes(`${model}-pci`)
        ? `; did you mean '${model}-pci'?`
        : suggest(model, models);
      const message = `QEMU has no PCI device ${quoted(model)}${hint || '.'}`;
      throw new InputError(`${message} '${QEMU} -device help' lists its models`, { code: 'ENODEV' });
    }
    const properties = await this.#qmp.names('device-list-properties', { typename: model });
    const unknown = used.find((key) => !properties.includes(key));
    if (unknown === undefined) return properties;
    throw new InputError(`QEMU's '${model}' has no option ${quoted(unknown)}${suggest(unknown, properties)}`);
  }

  /** A frozen QEMU would hold up every unbind. It counts looks, so a stalled host is not mistaken for one. */
  #watch(timeoutMs: number): NodeJS.Timeout {
    let silentLooks = 0;
    let answered = 0;
    return setInterval(() => {
      const before = answered;
      answered = this.qtest.answered + this.#qmp.answered;
      silentLooks = answered === before && (this.qtest.waiting || this.#qmp.waiting) ? silentLooks + 1 : 0;
      if (silentLooks > WATCHDOG_LOOKS)
        this.process.kill(`gave no answer for ${timeoutMs} ms, and was ended`);
    }, timeoutMs / WATCHDOG_LOOKS);
  }
}
