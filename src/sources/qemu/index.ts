/** The `qemu` source: QEMU's PCI device models, in a machine with no guest and no outside network. */
import * as v from 'valibot';
import { InputError } from '../../base/errors.ts';
import { parseDeviceText } from '../../hardware/device-text.ts';
import { checkShape } from '../../input/shape.ts';
import { Cards, deviceTextSchema, domainSchema, type HotPlug } from '../cards.ts';
import type { OpenSource, SourceContext } from '../source.ts';
import { QemuMachine } from './machine.ts';

const RESERVED_OPTIONS = ['id', 'bus', 'driver', 'netdev'];

const entrySchema = deviceTextSchema(({ options }) => {
  const reserved = RESERVED_OPTIONS.find((key) => key in options);
  if (reserved) throw new InputError(`leave out '${reserved}', which the source sets itself`);
});

export const qemuSchema = v.strictObject({
  type: v.literal('qemu'),
  devices: v.optional(v.array(entrySchema), []),
  domain: domainSchema,
  /** How long QEMU may leave a request unanswered. */
  timeoutMs: v.optional(v.pipe(v.number(), v.integer(), v.minValue(100), v.maxValue(3_600_000)), 20_000),
});

export interface QemuSource extends OpenSource, HotPlug<string> {
  /** QEMU's process. */
  readonly pid: number;
}

export async function openQemu(
  { devices, domain, timeoutMs }: v.InferOutput<typeof qemuSchema>,
  context: SourceContext,
): Promise<QemuSource> {
  const machine = await QemuMachine.start(timeoutMs);
  const cards = new Cards<string>(context, domain, async (entry) =>
    machine.insert(parseDeviceText(checkShape(entrySchema, entry, 'device'))),
  );
  try {
    await cards.fill(devices);
  } catch (error) {
    await machine.process.close();
    throw error;
  }

  let closed = false;
  void machine.process.ended.then(async (reason) => {
    if (closed) return;
    const removal = context.track(cards.vanish());
    context.log('error', `${reason}. Its devices are removed`);
    await removal;
  });
  return {
    pid: machine.process.pid,
    plug: cards.plug,
    unplug: cards.unplug,
    async close() {
      closed = true;
      await cards.close();
      await machine.process.close();
    },
  };
}
