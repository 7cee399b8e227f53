/** The work of the `frames` suite: traffic between two cards, and a driver's register reads. */
import { deferred, finishesWithin } from '../../base/deferred.ts';
import { codeOf, messageOf } from '../../base/errors.ts';
import type { Device } from '../../core/api.ts';
import type { Core } from '../../runtime/api.ts';
import { QemuProcess } from '../../sources/qemu/process.ts';
import { Qmp } from '../../sources/qemu/qmp.ts';
import { keyedSession } from '../keyed-session.ts';
import { type Contender, type Context, check, OURS, type Run, type Sample, type Session } from '../suite.ts';
import { calm, onNewCore } from './fixtures.ts';
import { runLanes } from './lanes.ts';

export interface HardwareWork {
  readonly backEnd: 'simulated' | 'qemu';
  /** The size of a frame. Without it, the work is register reads. */
  readonly bytes?: number;
  readonly inFlight: number;
}

const RECEIVER = '52:54:00:aa:bb:02';
const SERIAL_AT = 14;
const EDU_ID = 0x0100_00ed;
const READS_PER_STEP = 512;
const WARM_UP_STEPS = 20;
const LAST_FRAME_MS = 5000;

async function bind(core: Core, work: HardwareWork, devices: string[], module: string | URL) {
  const source = await core.addSource({ type: work.backEnd, devices });
  await core.loadDriver(module, { timeoutMs: 30_000 });
  await core.settle();
  await calm();
  return (index: number): Device => {
    const device = source.devices[index];
    check(Boolean(device?.driver) && device !== undefined, `not bound: ${device?.whyUnbound?.message}`);
    return device;
  };
}

/** The clock stops when the last frame has reached the host from the other card. */
async function measureFrames(from: Device, to: Device, work: HardwareWork, run: Run): Promise<Sample> {
  const frame = Buffer.alloc(work.bytes ?? 0, 0x5a);
  frame.write(RECEIVER.replaceAll(':', ''), 'hex');
  const expected = Buffer.from(frame);
  const allArrived = deferred();
  let [sent, received, total, intact] = [0, 0, Infinity, true];
  const stop = to.on<Uint8Array>('frame', (arrived) => {
    expected.writeUInt32LE(received++, SERIAL_AT);
    intact &&= expected.equals(arrived);
    if (received === total) allArrived.resolve();
  });
  const step = () => {
    frame.writeUInt32LE(sent++, SERIAL_AT);
    return from.call('send', frame);
  };
  const start = performance.now();
  const lanes = Array.from({ length: work.inFlight }, () => ({ step }));
  const { waits } = await runLanes(lanes, (elapsedMs) => elapsedMs < run.durationMs);
  total = sent;
  if (received < total) await finishesWithin(allArrived.promise, LAST_FRAME_MS);
  const seconds = (performance.now() - start) / 1000;
  stop();
  check(received === total, `${received} of ${total} frames arrived`);
  check(intact, 'a frame arrived changed or out of order');
  return { value: total / seconds, waits };
}

/** `read` makes `READS_PER_STEP` reads, and gives how many were right. */
async function measureReads(read: () => Promise<unknown>, { durationMs, warmUp }: Run): Promise<Sample> {
  const verify = (right: unknown) => check(right === READS_PER_STEP, 'a register read gave a wrong value');
  // Code is optimised after so many calls, not after so long, and these are slow calls.
  for (let step = 0; warmUp && step < WARM_UP_STEPS; step++) await read();
  const { value } = await runLanes([{ step: read, verify }], (elapsedMs) => elapsedMs < durationMs);
  return { value: value * READS_PER_STEP };
}

function openSession(context: Context, first: HardwareWork): Promise<Session<HardwareWork>> {
  return onNewCore(context, async (core): Promise<Session<HardwareWork>> => {
    const close = () => core.close();
    if (first.bytes) {
      const cards = ['i82559er', `i82559er,mac=${RECEIVER}`];
      const card = await bind(
        core,
        first,
        cards,
        new URL('../../../drivers/eepro100/index.js', import.meta.url),
      );
      return { measure: (work, run) => measureFrames(card(0), card(1), work, run), close };
    }
    const edu = (await bind(core, first, ['edu'], new URL('../drivers/reader.js', import.meta.url)))(0);
    return {
      measure: (work, run) =>
        measureReads(() => edu.call('read', READS_PER_STEP, work.inFlight, EDU_ID), run),
      close,
    };
  });
}

/** Why QEMU cannot be measured here, if it cannot. */
export async function missingQemu(): Promise<string | undefined> {
  try {
    await (await QemuProcess.start()).close();
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'EOPNOTSUPP') return messageOf(error);
    throw error;
  }
}

export const ours: Contender<HardwareWork> = {
  name: OURS,
  start: (context) =>
    keyedSession(
      (work) => `${work.backEnd} ${work.bytes === undefined}`,
      (work) => openSession(context, work),
    ),
};

/** One line to QEMU and its answer, on the main thread, with no worker and no check in between. */
export const bareClient: Contender<HardwareWork> = {
  name: 'bare qtest',
  takes: (work) => work.backEnd === 'qemu' && work.bytes === undefined && work.inFlight === 1,
  async start() {
    const qemu = await QemuProcess.start();
    let answer: (line: string) => void;
    qemu.qtest.setEncoding('latin1').on('data', (line: string) => answer(line));
    void qemu.ended.then((reason) => answer?.(reason));
    const ask = (line: string) =>
      new Promise<string>((resolve) => {
        answer = resolve;
        if (!qemu.qtest.writable) resolve('');
        else qemu.qtest.write(line);
      });
    try {
      const qmp = new Qmp(qemu.qmp, qemu.ended);
      await qmp.run('qmp_capabilities');
      await qmp.addDevice('edu', { addr: '3' });
    } catch (error) {
      await qemu.close();
      throw error;
    }
    // Slot 3's first BAR, then its command register.
    for (const line of ['0xcf8 0x80001810', '0xcfc 0xc0000000', '0xcf8 0x80001804', '0xcfc 2']) {
      await ask(`outl ${line}\n`);
    }
    async function read() {
      let right = 0;
      for (let done = 0; done < READS_PER_STEP; done++) {
        if (Number((await ask('readl 0xc0000000\n')).slice('OK '.length)) === EDU_ID) right++;
      }
      return right;
    }
    return { measure: (_, run) => measureReads(read, run), close: () => qemu.close() };
  },
};
