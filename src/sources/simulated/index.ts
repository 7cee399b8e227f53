/** The `simulated` source: device models, built in or the user's own, in one machine. */
import { resolve } from 'node:path';
import * as v from 'valibot';
import { isMapping } from '../../base/mapping.ts';
import { nonEmptyText, withoutUndefined } from '../../buses/ids.ts';
import { parseDeviceText } from '../../hardware/device-text.ts';
import { checkShape } from '../../input/shape.ts';
import { createMachine } from '../../sim/machine.ts';
import type { Model } from '../../sim/model.ts';
import { builtInModel } from '../../sim/models/index.ts';
import { type Card, Cards, deviceTextSchema, domainSchema, type HotPlug } from '../cards.ts';
import type { OpenSource, SourceContext } from '../source.ts';

const isFile = (model: string) => /[\\/]|\.[cm]?[jt]s$/.test(model);

const modelText = deviceTextSchema(({ model }) => isFile(model) || builtInModel(model));
const modelObject = v.custom<Model>((value) => isMapping(value) && 'create' in value);

/** `String` would give 2 ** 63 other digits than were typed. */
const optionText = (value: string | number | bigint | boolean) =>
  String(typeof value === 'number' && Number.isInteger(value) ? BigInt(value) : value);
const placedModel = v.strictObject({
  model: v.union([modelText, modelObject], "must be a model's name or file"),
  options: v.optional(
    v.record(
      v.string(),
      v.pipe(v.union([v.string(), v.number(), v.bigint(), v.boolean()]), v.transform(optionText)),
    ),
  ),
  name: v.optional(nonEmptyText),
  parent: v.optional(nonEmptyText),
  suppliers: v.optional(v.array(nonEmptyText)),
  platformData: v.optional(v.record(v.string(), v.unknown())),
});

const entrySchema = v.union([modelText, modelObject, placedModel], "must be text, or a mapping with 'model'");
export type SimulatedEntry = v.InferInput<typeof entrySchema>;

export const simulatedSchema = v.strictObject({
  type: v.literal('simulated'),
  devices: v.optional(v.array(entrySchema), []),
  /** The folder from which a model's file is found. */
  root: v.optional(nonEmptyText, '.'),
  domain: domainSchema,
});

export async function openSimulated(
  { devices, root, domain }: v.InferOutput<typeof simulatedSchema>,
  context: SourceContext,
): Promise<OpenSource & HotPlug<SimulatedEntry>> {
  const machine = createMachine();
  const folder = resolve(root);
  const files = new Map<string, Model>();

  async function modelNamed(name: string): Promise<Model> {
    if (!isFile(name)) return builtInModel(name);
    const file = resolve(folder, name);
    const model = files.get(file) ?? (await (await import('./model-file.ts')).loadModel(file));
    files.set(file, model);
    return model;
  }

  async function insert(given: SimulatedEntry): Promise<Card> {
    const entry = checkShape(entrySchema, given, 'device');
    const placed: v.InferOutput<typeof placedModel> =
      typeof entry === 'string' || 'create' in entry ? { model: entry } : entry;
    const { model, options, ...place } = placed;
    const text = typeof model === 'string' ? parseDeviceText(model) : { model, slot: undefined, options: {} };
    const found = typeof text.model === 'string' ? await modelNamed(text.model) : text.model;
    const plugged = machine.plug(found, { slot: text.slot, options: { ...text.options, ...options } });
    const spec = { ...plugged.spec, ...withoutUndefined(place) };
    return { spec, slot: plugged.slot, eject: () => plugged.unplug() };
  }

  const cards = new Cards(context, domain, insert);
  await cards.fill(devices);
  return {
    plug: cards.plug,
    unplug: cards.unplug,
    async close() {
      for (const card of await cards.close()) await card.eject();
    },
  };
}
