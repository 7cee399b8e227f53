/** Text that arrives bit by bit, read as text.ts reads a whole file. */
import { codeOf, InputError, messageOf } from '../base/errors.ts';
import { encodingOf } from './text.ts';

const MAX_LINE_CHARACTERS = 2 ** 24;

async function* decoded(stream: AsyncIterable<Uint8Array>, name: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let start = Buffer.alloc(0);
  try {
    for await (const chunk of stream) {
      if (decoder) {
        yield decoder.decode(chunk, { stream: true });
        continue;
      }
      start = Buffer.concat([start, chunk]);
      // Four bytes tell the encoding. A shorter line, typed at a terminal, must not wait for them.
      if (start.length < 4 && start.at(-1) !== 0x0a) continue;
      decoder = new TextDecoder(encodingOf(start));
      yield decoder.decode(start, { stream: true });
    }
  } catch (cause) {
    throw new InputError(`${name}: ${messageOf(cause)}`, { code: codeOf(cause), cause });
  }
  yield decoder ? decoder.decode() : new TextDecoder(encodingOf(start)).decode(start);
}

/** The lines of `stream`, in batches as they arrive. Those before a bad one are given before it throws. */
export async function* readLines(stream: AsyncIterable<Uint8Array>, name: string): AsyncGenerator<string[]> {
  let count = 0;
  function* checked(lines: string[]): Generator<string[]> {
    const bad = lines.findIndex((line) => line.includes('\0') || line.includes('\uFFFD'));
    yield (bad < 0 ? lines : lines.slice(0, bad)).map((line) => line.replace(/^\uFEFF+/, ''));
    if (bad >= 0) throw new InputError(`${name}:${count + bad + 1}: this is not UTF-8 or UTF-16 text`);
    count += lines.length;
  }

  let unfinished = '';
  let afterReturn = false;
  for await (const text of decoded(stream, name)) {
    if (text === '') continue;
    // A chunk may end between the two halves of a CRLF.
    const lines = text.slice(afterReturn && text.startsWith('\n') ? 1 : 0).split(/\r\n?|\n/);
    afterReturn = text.endsWith('\r');
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? '';
    yield* checked(lines);
    if (unfinished.length > MAX_LINE_CHARACTERS) {
      const limit = `${MAX_LINE_CHARACTERS / 2 ** 20} MB`;
      throw new InputError(`${name}:${count + 1}: the line is longer than the limit of ${limit}`);
    }
  }
  if (unfinished !== '') yield* checked([unfinished]);
}
