import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeText, readText } from '../../src/input/text.ts';
import { tempFolder } from '../support/files.ts';
import { expectPlacedRefusal } from './savings.ts';

test('text survives every encoding and line end', () => {
  const line = fc.string({ unit: 'grapheme' }).filter((text) => !/[\0\r\n\uFEFF]/.test(text));
  const same = fc.property(fc.array(line), fc.constantFrom('\n', '\r\n', '\r'), (lines, end) => {
    const marked = `\uFEFF${lines.join(end)}`;
    for (const bytes of [
      Buffer.from(marked),
      Buffer.from(marked, 'utf16le'),
      Buffer.from(marked, 'utf16le').swap16(),
    ])
      expect(decodeText(bytes, 'f')).toBe(lines.join('\n'));
  });
  fc.assert(same, { seed: 1 });
});

test('any bytes give text or a message with a line', () => {
  const placed = fc.property(fc.uint8Array(), (bytes) => {
    try {
      expect(decodeText(bytes, 'f')).not.toMatch(/[\0\r]/);
    } catch (error) {
      expectPlacedRefusal(error, 'f');
    }
  });
  fc.assert(placed, { seed: 1, numRuns: 1000 });
});

test('a legacy code page is not guessed at', () => {
  const bytes = Buffer.from('a\n21 \xb0C\n', 'latin1');
  expect(() => decodeText(bytes, 'f')).toThrow('f:2: not valid UTF-8; save the file as UTF-8');
  expect(decodeText(bytes, 'f', { lossy: true })).toBe('a\n21 \uFFFDC\n');
});

test('a file that cannot be read is named with the cause', async () => {
  const folder = tempFolder({ big: 'x'.repeat(2 ** 20 + 1) });
  await expect(readText(join(folder, 'none'))).rejects.toThrow(`${folder}/none: no such file`);
  await expect(readText(folder)).rejects.toThrow(`${folder}: is a folder, not a file`);
  await expect(readText(join(folder, 'big'), 2 ** 20)).rejects.toThrow('larger than the limit of 1 MB');
});
