/** The text that `umockdev-record` prints: a paragraph of tagged lines for each device. */
import { InputError } from '../../base/errors.ts';
import { isPrompt } from '../../base/prompt.ts';
import { quoted } from '../../input/shape.ts';
import { outputLines } from '../../input/text.ts';
import type { LinuxDevice } from '../linux-device.ts';

export interface RecordedDevice extends LinuxDevice {
  readonly line: number;
  readonly lastLine: number;
}

interface Draft {
  readonly devpath: string;
  readonly line: number;
  lastLine: number;
  readonly properties: Map<string, string>;
  readonly attributes: Map<string, string | Uint8Array>;
}

const MAX_DEVICES = 65_536;
const MAX_PATH_LENGTH = 4096;

const TAGGED = /^([A-Z]):(?: (.*))?$/s;
const ESCAPES: Readonly<Record<string, string>> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

export function parseRecording(text: string, file: string): RecordedDevice[] {
  const refuse = (line: number, cause: string) => new InputError(`${file}:${line}: ${cause}`);
  const drafts = new Map<string, Draft>();
  let draft: Draft | undefined;
  let inParagraph = false;
  for (const [index, raw] of outputLines(text, file).entries()) {
    const [line, content] = [index + 1, raw.trimStart()];
    const [, tag, payload = ''] = TAGGED.exec(content) ?? [];
    if (tag === 'P') {
      const devpath = payload.trimEnd();
      if (!devpath.startsWith('/devices/') || !isPlainPath(devpath.slice(1))) {
        throw refuse(line, `expected a path under /devices/, not ${quoted(devpath)}`);
      }
      const earlier = drafts.get(devpath);
      if (earlier) throw refuse(line, `${quoted(devpath)} is already on line ${earlier.line}`);
      if (drafts.size === MAX_DEVICES) throw refuse(line, `past the limit of ${MAX_DEVICES} devices`);
      draft = { devpath, line, lastLine: line, properties: new Map(), attributes: new Map() };
      drafts.set(devpath, draft);
      inParagraph = true;
    } else if (/^(?:```\w*\s*)?$/.test(content) || (!tag && !content.startsWith('#') && isPrompt(content))) {
      inParagraph = false;
    } else if (tag) {
      if (!draft || !inParagraph) throw refuse(line, "a device's paragraph must begin with its 'P:' line");
      const problem = addLine(draft, tag, payload);
      if (problem) throw refuse(line, problem);
      draft.lastLine = line;
    } else if (draft && !content.startsWith('#') && (inParagraph || content === 'P')) {
      // Text between paragraphs is let pass: it is a note, or a prompt of a form that we do not know.
      throw refuse(
        line,
        `expected a line such as 'A: name=value', not ${quoted(content)}; is the recording truncated?`,
      );
    }
  }
  if (drafts.size === 0) throw refuse(1, "no device in this file; save the output of 'umockdev-record'");
  return [...drafts.values()].map((device) => {
    const subsystem = device.properties.get('SUBSYSTEM');
    if (subsystem) return { ...device, subsystem };
    throw refuse(
      device.lastLine,
      `the device of line ${device.line} has no 'E: SUBSYSTEM='; is the recording truncated?`,
    );
  });
}

/** Relative, and unable to leave its folder. */
function isPlainPath(path: string): boolean {
  return (
    path.length <= MAX_PATH_LENGTH &&
    !/\p{Cc}/u.test(path) &&
    path.split('/').every((part) => !/^\.{0,2}$/.test(part))
  );
}

/** Gives what is wrong with the line, if anything. */
function addLine({ properties, attributes }: Draft, tag: string, payload: string): string | undefined {
  if (!'EAHLNS'.includes(tag)) return `unknown tag '${tag}:'; known: P, E, A, H, L, N, S`;
  const [, name = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(payload) ?? [];
  if (name === '' || (value === undefined && !'NS'.includes(tag))) {
    return `expected '${tag}: name=value', not ${quoted(`${tag}: ${payload}`)}; is the recording truncated?`;
  }
  const trimmed = value?.trim() ?? '';
  if ('AHN'.includes(tag) && !isPlainPath(name)) return `${quoted(name)} is not a plain relative path`;
  if ('HN'.includes(tag) && (trimmed.length % 2 !== 0 || /[^0-9a-f]/i.test(trimmed))) {
    return `${quoted(name)} is not whole hexadecimal bytes; is the recording truncated?`;
  }
  if (tag === 'E') {
    if (name === 'SUBSYSTEM' && properties.has(name)) return "a second SUBSYSTEM; is a 'P:' line missing?";
    properties.set(name, trimmed);
  } else if (tag === 'N') {
    properties.set('DEVNAME', name.trimEnd());
  } else if (tag === 'H') {
    attributes.set(name, new Uint8Array(Buffer.from(trimmed, 'hex')));
  } else if (tag === 'A') {
    // Spaces after the final newline are an editor's.
    const text = unescaped(trimmed.endsWith('\\n') ? (value ?? '').trimEnd() : (value ?? ''));
    if (text === undefined) return `${quoted(name)} ends in half an escape; is the recording truncated?`;
    attributes.set(name, text);
  }
  return undefined;
}

/** C's escapes stand for bytes, which together are UTF-8. */
function unescaped(value: string): string | undefined {
  let whole = true;
  const bytes = Buffer.from(value)
    .toString('latin1')
    .replace(/\\(?:([0-7]{1,3})|(.)|$)/gs, (_, octal?: string, char?: string) => {
      if (octal) return String.fromCharCode(Number.parseInt(octal, 8) & 0xff);
      if (char === undefined) whole = false;
      return ESCAPES[char ?? ''] ?? char ?? '';
    });
  return whole ? Buffer.from(bytes, 'latin1').toString() : undefined;
}
