/** The kinds of source. Each is loaded only when it is asked for. */
import * as v from 'valibot';
import type { DeviceSpec } from '../core/api.ts';
import { checkShape } from '../input/shape.ts';
import type { OpenSource, SourceContext } from './source.ts';

interface SourceKind<Schema extends v.GenericSchema = v.GenericSchema, Open = OpenSource> {
  readonly schema: Schema;
  /** Checks `spec` and adds the first devices. */
  open(spec: unknown, context: SourceContext): Promise<Open>;
  /** For a source whose spec names a saved `file`: its devices, with no core. */
  readonly read: ((file: string) => Promise<readonly DeviceSpec[]>) | undefined;
}

function kind<Schema extends v.GenericSchema, Open extends OpenSource>(
  schema: Schema,
  open: (spec: v.InferOutput<Schema>, context: SourceContext) => Promise<Open>,
  read?: SourceKind['read'],
): SourceKind<Schema, Open> {
  return { schema, read, open: (spec, context) => open(checkShape(schema, spec, 'source'), context) };
}

const kinds = {
  lspci: () => import('./lspci/index.ts').then((it) => kind(it.lspciSchema, it.openLspci, it.readDump)),
  umockdev: () =>
    import('./umockdev/index.ts').then((it) => kind(it.umockdevSchema, it.openUmockdev, it.readRecording)),
  simulated: () => import('./simulated/index.ts').then((it) => kind(it.simulatedSchema, it.openSimulated)),
  qemu: () => import('./qemu/index.ts').then((it) => kind(it.qemuSchema, it.openQemu)),
  linux: () => import('./linux/index.ts').then((it) => kind(it.linuxSchema, it.openLinux)),
};

export type SourceType = keyof typeof kinds;
type KindOf<Type extends SourceType> = Awaited<ReturnType<(typeof kinds)[Type]>>;

export type SourceSpec = v.InferInput<KindOf<SourceType>['schema']>;

/** What the handle of a source has besides that of every source, such as QEMU's hot-plug. */
export type SourceMethods<Spec extends SourceSpec> = Omit<
  Awaited<ReturnType<KindOf<Spec['type']>['open']>>,
  keyof OpenSource
>;

// SAFETY: the keys of `kinds` are what `SourceType` lists.
export const sourceTypes = Object.keys(kinds) as SourceType[];

const typed = v.looseObject({ type: v.picklist(sourceTypes) });

/** The kind that `spec` names. */
export async function sourceKindOf(spec: unknown): Promise<SourceKind> {
  return kinds[checkShape(typed, spec, 'source').type]();
}

export async function openSource(spec: SourceSpec, context: SourceContext): Promise<OpenSource> {
  return (await sourceKindOf(spec)).open(spec, context);
}
