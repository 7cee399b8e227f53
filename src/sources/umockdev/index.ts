/** The `umockdev` source: every device of a recording, in its recorded place. */
import * as v from 'valibot';
import { InputError, messageOf } from '../../base/errors.ts';
import { nonEmptyText } from '../../buses/ids.ts';
import type { DeviceSpec } from '../../core/api.ts';
import { quoted } from '../../input/shape.ts';
import { readText } from '../../input/text.ts';
import { byDevpath, parentOf, specOf } from '../linux-device.ts';
import type { OpenSource, SourceContext } from '../source.ts';
import { parseRecording, type RecordedDevice } from './recording.ts';

export const umockdevSchema = v.strictObject({ type: v.literal('umockdev'), file: nonEmptyText });

const TOP_DEVICE = /^\/devices\/(?:(?:virtual|system)\/[^/]+\/|[^/]+\/)?[^/]+$/;

const RECORDER_KEYS = ['ID_PATH_TAG', 'ID_VENDOR_ENC', 'ID_VENDOR_FROM_DATABASE'];

/** Only the recorder writes these; a file written by hand may leave out whatever it likes. */
function isFromRecorder({ properties, attributes }: RecordedDevice): boolean {
  return attributes.has('power/runtime_status') || RECORDER_KEYS.some((key) => properties.has(key));
}

/**
 * The format has no end mark, so a cut can leave well-formed lines. But the recorder writes a device's
 * ancestors after it and its attributes in order of name, so what was lost usually shows.
 */
function signOfCut(last: RecordedDevice, all: ReadonlyMap<string, RecordedDevice>): string | undefined {
  if (![...all.values()].some(isFromRecorder)) return undefined;
  if (!TOP_DEVICE.test(last.devpath) && !parentOf(last.devpath, all))
    return "the last device's parents are missing";
  const vendor = last.attributes.get('vendor');
  if (last.subsystem === 'pci' && !/^0x\w{4}/.test(String(vendor)))
    return "the last device's 'vendor' is missing or short";
  return undefined;
}

/** Early recorders dropped each attribute's final newline. */
function withNewlines(devices: RecordedDevice[]): RecordedDevice[] {
  const values = devices.flatMap(({ attributes }) => [...attributes.values()]);
  if (values.some((value) => typeof value === 'string' && value.endsWith('\n'))) return devices;
  const ended = ([name, value]: [string, string | Uint8Array]) =>
    [name, typeof value === 'string' ? `${value}\n` : value] as const;
  return devices.map((device) => ({ ...device, attributes: new Map([...device.attributes].map(ended)) }));
}

export function devicesOfRecording(text: string, file: string): DeviceSpec[] {
  const devices = withNewlines(parseRecording(text, file));
  const all = new Map(devices.map((device) => [device.devpath, device]));
  const last = devices.at(-1);
  const sign = last && !text.endsWith('\n\n') && signOfCut(last, all);
  if (sign) {
    const advice = 'if that is meant, end the file with an empty line';
    throw new InputError(`${file}:${last.lastLine}: the recording is truncated: ${sign}; ${advice}`);
  }
  return devices.sort(byDevpath).map((device) => {
    try {
      return specOf(device, all);
    } catch (cause) {
      const name = quoted(device.devpath.slice(device.devpath.lastIndexOf('/') + 1));
      throw new InputError(
        `${file}:${device.line}: ${device.subsystem} device ${name}: ${messageOf(cause)}`,
        { cause },
      );
    }
  });
}

export async function readRecording(file: string): Promise<DeviceSpec[]> {
  return devicesOfRecording(await readText(file), file);
}

export async function openUmockdev(
  { file }: v.InferOutput<typeof umockdevSchema>,
  context: SourceContext,
): Promise<OpenSource> {
  await context.add(await readRecording(file));
  return { close: async () => {} };
}
