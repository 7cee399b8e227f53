import { expect, test } from 'vitest';
import { framesOf, parseFrame } from '../../src/base/stack.ts';
import { Sources } from '../../src/isolation/loader/stacks.ts';
import { blameByStack, withSample } from '../../src/isolation/report.ts';

test.for([
  ['    at probe (/a/b.js:3:7)', 'probe', '/a/b.js'],
  ['    at async Object.read (file:///a/b.js:3:7)', 'Object.read', 'file:///a/b.js'],
  ['    at probe (/a (copy)/b.js:3:7)', 'probe', '/a (copy)/b.js'],
  ['    at /a (copy)/b.js:3:7', '', '/a (copy)/b.js'],
])('parses %s', ([text, name, file]) => {
  expect(parseFrame(text)).toEqual({ name, place: { file, line: 3, column: 7 } });
});

test('a frame without a place is still a frame', () => {
  const builtIn = '    at Array.map (<anonymous>)';
  expect(framesOf(`Error: at noon\n${builtIn}`)).toEqual([builtIn]);
  expect(parseFrame(builtIn)).toBeUndefined();
});

// A megabyte of any of these would take a quadratic reader minutes, and so run into the test's timeout.
test.for(['1', ':1', ':1:1', ' (', ' ', 'file://', 'file:///a.js:1:1', '\n    at a'])(
  'a forged stack that repeats %j is read in linear time',
  (unit) => {
    const sources = new Sources([{ file: '/driver.js', verbatim: true }]);
    const cause = { kind: 'hang', message: 'stalled' } as const;
    for (const end of ['', ':1:1)']) {
      const stack = `Error\n    at file:///a:${unit.repeat(2 ** 20 / unit.length)}${end}`;
      expect(sources.mapStack(stack) === stack, 'the stack is left as it was').toBe(true);
      expect(withSample(cause, { stack }, sources), "no frame is the driver's").toBe(cause);
      expect(blameByStack(stack, []), 'no call is blamed').toEqual({});
    }
  },
);
